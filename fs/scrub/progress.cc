#include "fs/scrub/progress.h"

#include "src/base/encoding.h"

namespace fosterfs::scrub {
namespace {

constexpr size_t kMaxProblemSize = 1024;

}  // namespace

Bytes Progress::encode() const {
  const uint64_t repeated = status.under_way() ? archive.done_bytes : 0;
  Bytes value;
  Encoder out(value);
  out.u8(static_cast<uint8_t>(status.state)).u8(static_cast<uint8_t>(phase)).u8(nodes_lost ? 1 : 0);
  out.u64(status.number).u64(status.rate).u64(status.started).u64(status.ended);
  out.u64(status.done_bytes - repeated).u64(status.total_bytes);
  out.u64(status.pages_repaired).u64(status.pages_lost).u64(status.archive_damage);
  out.text(next).text(status.problem.substr(0, kMaxProblemSize));
  return value;
}

Progress Progress::decode(ByteView value) {
  Decoder in(value, "scrub record");
  Progress progress;
  ScrubStatus& status = progress.status;
  status.state = static_cast<ScrubState>(in.u8());
  progress.phase = static_cast<Phase>(in.u8());
  progress.nodes_lost = in.u8() != 0;
  for (uint64_t* field :
       {&status.number, &status.rate, &status.started, &status.ended, &status.done_bytes,
        &status.total_bytes, &status.pages_repaired, &status.pages_lost, &status.archive_damage}) {
    *field = in.u64();
  }
  progress.next = in.text();
  status.problem = in.text();
  in.require(in.done() && status.state <= ScrubState::kFinished && progress.phase <= Phase::kDone);
  in.require(progress.next.size() <= kMaxKeySize);
  return progress;
}

}  // namespace fosterfs::scrub
