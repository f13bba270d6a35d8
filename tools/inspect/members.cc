// `fosterfs inspect super` and `log`, which show one member as it is.
#include "fs/control/report.h"
#include "fs/host/signature.h"
#include "src/io/file_device.h"
#include "tools/cli/exit_status.h"
#include "tools/inspect/describe.h"
#include "tools/inspect/inspect.h"
#include "tools/inspect/ring_reader.h"
#include "tools/inspect/source.h"

namespace fosterfs {
namespace {

void show_superblock(const Superblock& superblock, Listing& out) {
  out.field("format", uint64_t{kFormatVersion});
  out.field("volume", superblock.volume.to_string());
  out.field("label", superblock.label);
  out.field("role", role_name(superblock.role));
  out.field("generation", superblock.generation);
  out.field("sequence", superblock.sequence);
  out.field("epoch", superblock.epoch);
  out.field("data_bytes", ByteCount{superblock.data_pages * kPageSize});
  out.field("log_bytes", ByteCount{superblock.log_bytes});
  out.field("retain_seconds", static_cast<uint64_t>(superblock.retain.count()));
  out.field("archive_limit", ByteCount{superblock.archive_limit});
  out.list("features", feature_names(superblock.features));
  if (superblock.former_data) {
    out.field("former_data", superblock.former_data->path);
    out.field("former_data_state", state_name(superblock.former_data->state));
  }
  if (!superblock.lineage.empty()) {
    out.field("mount_nonce", fmt::format("{:016x}", superblock.lineage.back().nonce));
  }
  out.table("members", {{"role", 7}, {"state", 9}, {"generation"}, {"path"}});
  for (const Member& member : superblock.members) {
    out.row({role_name(member.role), state_name(member.state), member.generation, member.path});
  }
}

bool concerns(const Record& record, PageId page) {
  return PageRange{record.page, record.is_tombstone() ? record.argument : 1U}.contains(page);
}

}  // namespace

int inspect_super(const InspectArguments& arguments, Listing& out, EventSink& /*events*/) {
  const Source source = Source::find(arguments.source);
  if (!source.archive.empty()) {
    out.field("path", source.archive);
    show_superblock(archive::read_identity(*read_archive(source.archive)), out);
    return kExitDone;
  }
  const SuperblockCopies copies =
      read_superblock(*open_device(source.member, {.read_only = true, .lock = false}));
  out.field("path", source.member);
  out.field("good_copies", uint64_t{copies.damaged ? 1U : 2U});
  show_superblock(copies.newest, out);
  return kExitDone;
}

int inspect_log(const InspectArguments& arguments, Listing& out, EventSink& events) {
  const Source source = Source::find(arguments.source);
  if (source.member.empty()) {
    fail(EINVAL, "{} is an archive, not a log; try `fosterfs archive list`", source.archive);
  }
  // A log that is named is the one to show, even if it is stale or half of a mirror.
  FoundLog log{source.member};
  if (is_member_device(log.path))
    log.superblock = peek_superblock(log.path, DeviceOptions().io_timeout);
  if (log.superblock.role != Role::kLog) log = locate_log({source.member});
  RingReader ring(log.path, log.superblock);
  out.field("path", log.path);
  out.field("ring_bytes", ByteCount{ring.layout().ring_bytes()});
  out.field("checkpoint_lsn", ring.checkpoint().begin.lsn.value());
  out.field("archived_lsn", ring.checkpoint().archived.value());
  out.field("table_pages", uint64_t{ring.checkpoint().pages.size()});
  out.table("records", {{"lsn", kLsnWidth},
                        {"time", 19},
                        {"type", kTypeWidth},
                        {"page", kPageWidth},
                        {"bytes"},
                        {"previous"}});
  uint64_t wanted = arguments.limit.value_or(UINT64_MAX);
  const auto show = [&](const wal::Block& block, const Record& record) {
    if (arguments.page && !concerns(record, PageId(*arguments.page))) return true;
    if (wanted-- == 0) return false;
    const uint64_t bytes =
        record.is_tombstone() ? record.argument * kPageSize : record.payload.size();
    out.row({record.lsn.value(), block.time, type_name(record.type), record.page.value(), bytes,
             value_of(record.previous)});
    return true;
  };
  if (ring.scan(Lsn(arguments.from.value_or(0)), show)) return kExitDone;
  events.report(Severity::kError, "the log is damaged after the last record that is shown");
  return kExitDamage;
}

}  // namespace fosterfs
