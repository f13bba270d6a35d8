#include "archive/archive.h"
#include "archive/format/frame.h"
#include "src/base/checksum.h"
#include "src/page/redo.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_store.h"
#include "tests/wal/test_log.h"

namespace fosterfs::fuzz {
namespace {

using namespace std::chrono_literals;
using archive::Archive;
using archive::PartName;
using testing::MemoryStore;

constexpr size_t kChecksumSize = 8;
constexpr std::array kMarksFiles = {"fosterfs-marks.1", "fosterfs-marks.2"};
constexpr std::array<uint64_t, 6> kPages = {40, 41, 42, 300, 301, 700};

// So that a few records make several blocks, leaves and parts, and a few runs make a merge.
archive::Tuning tiny_tuning() {
  return {.sort_bytes = 16 * kKiB,
          .sort_records = 64,
          .block_bytes = 100,
          .leaf_blocks = 2,
          .part_bytes = 200,
          .run_target = 2};
}

struct File {
  std::string name;
  Bytes content;
  uint64_t seed = 0;
  std::vector<archive::Place> frames;
};

uint64_t frame_checksum(const File& file, ByteView content, archive::Place frame) {
  return checksum(content.subspan(frame.offset, frame.size).subspan(kChecksumSize),
                  file.seed + frame.offset);
}

// A frame does not hold its size, but only one size fits its checksum.
void find_frames(File& file) {
  for (archive::Place frame; frame.end() < file.content.size(); file.frames.push_back(frame)) {
    frame = {frame.end(), archive::kFrameHeaderSize};
    while (frame_checksum(file, file.content, frame) !=
           load_le<uint64_t>(&file.content[frame.offset])) {
      ++frame.size;
      FOSTERFS_CHECK(frame.end() <= file.content.size());
    }
  }
}

// An archive with a mark, a base, a merged run in several parts, and some new runs.
struct Original {
  Original() {
    archive::format_store(store, identity);
    {
      Archive archive(store, archive::Access::kReadWrite, tiny_tuning());
      for (uint8_t round = 0; round < 11; ++round) {
        add_records(round);
        archive.archive_from(*test.log, identity);
        if (round == 1) archive.add_mark("mark", test.clock.now());
        const archive::Retention retention{.retain = 1s, .now = test.clock.now()};
        while (round == 3 && archive.fold_step(retention, archive::FoldEffort::kExpired)) {
        }
        while (round == 7 && archive.merge_step()) {
        }
      }
    }
    for (const std::string& name : store.list()) {
      const auto part = PartName::parse(name);
      if (!part) continue;
      files.push_back({name, store.peek(name), archive::part_seed(identity.volume, *part)});
      find_frames(files.back());
    }
  }

  void add_records(uint8_t round) {
    for (const uint64_t number : kPages) {
      auto& [lsn, page] = versions[number];
      page.resize(kPageSize);
      const Bytes payload(number == 300 ? 120 : 3, static_cast<uint8_t>(round + 1));
      Record record{.page = PageId(number), .type = RecordType::kDataImage, .payload = payload};
      if (lsn && (number + round) % 3 != 0) {
        record = {Lsn(), lsn, record.page, RecordType::kDataDelta, round, 0, payload};
      }
      apply_record(record, page);
      record.page_checksum = checksum(page);
      lsn = test.append({&record, 1});
    }
    const Record tombstone{.page = PageId(50), .argument = 3};
    test.append({&tombstone, 1});
    test.clock.advance(1s);
    test.log->sync();
  }

  testing::TestLog test;
  const Superblock identity = wal::superblock_for(test.volume, Role::kArchive);
  std::map<uint64_t, std::pair<Lsn, Bytes>> versions;
  MemoryStore store{"archive"};
  std::vector<File> files;
};

const Original& original() {
  static const Original made;
  return made;
}

// Returns whether all pages can be rebuilt, one by one and in a pass.
bool rebuilds(const Archive& archive) {
  Bytes page(kPageSize);
  size_t rebuilt = 0;
  const auto replay = [&](PageId id, std::span<const Record> chain) {
    for (const Record& record : chain) FOSTERFS_CHECK(record.page == id);
    rebuilt += succeeds([&] { replay_chain(chain, page); }) ? 1 : 0;
  };
  for (const uint64_t number : kPages) {
    succeeds([&] {
      archive.chain(PageId(number), Lsn(archive.end().value() - (2 * kPageSize)));
      const PageChain chain = archive.chain(PageId(number), Lsn::max());
      std::vector<Record> records(chain.size());
      std::ranges::transform(chain, records.begin(), &OwnedRecord::view);
      replay(PageId(number), records);
    });
  }
  const PageRange range{PageId(), 1024};
  const auto wanted = [&](PageId id) {
    FOSTERFS_CHECK(range.contains(id));
    return std::ranges::count(kPages, id.value()) > 0;
  };
  succeeds([&] { archive.scan(range, wanted, replay); });
  return rebuilt == 2 * kPages.size();
}

void use(MemoryStore& store) {
  Archive archive(store, archive::Access::kReadWrite, tiny_tuning());
  const bool rebuilt = rebuilds(archive);
  const WallTime now = original().test.clock.now();
  succeeds([&] { archive.time_span(); });
  succeeds([&] { archive.point_at(now - 3s); });
  succeeds([&] { archive.volume(); });
  while (archive.merge_step()) {
  }
  while (archive.fold_step({.retain = 2s, .now = now}, archive::FoldEffort::kExpired)) {
  }
  for (archive::Verification progress; archive.verify_step(progress);) {
  }
  if (!rebuilds(archive) || !rebuilt || !archive.problems().empty()) fail(kDamaged, "damaged");
}

std::vector<Bytes> part_seeds() {
  std::vector<Bytes> seeds;
  for (const File& file : original().files) {
    seeds.push_back(prefixed(static_cast<uint8_t>(seeds.size()), file.content));
  }
  return seeds;
}

// A file's number, and its content, in which each frame gets a valid checksum.
void use_with_part(ByteView input) {
  Decoder in(input, "input");
  const File& file = original().files[in.u8() % original().files.size()];
  Bytes content = to_bytes(in.rest());
  content.resize(file.content.size());
  for (const archive::Place frame : file.frames) {
    store_le(&content[frame.offset], frame_checksum(file, content, frame));
  }
  const auto store = original().store.clone();
  store->poke(file.name, content);
  use(*store);
}

std::vector<Bytes> name_seeds() {
  Bytes names;
  for (const File& file : original().files) Encoder(names).raw(as_bytes(file.name + '\n'));
  return {names};
}

// A name on each line, for the files in turn.
void use_with_names(ByteView input) {
  const std::vector<File>& files = original().files;
  const auto store = original().store.clone();
  for (const File& file : files) store->remove(file.name);
  std::string_view rest = as_text(input);
  for (size_t i = 0; !rest.empty(); ++i) {
    const std::string name(rest.substr(0, rest.find('\n')));
    rest.remove_prefix(std::min(rest.size(), name.size() + 1));
    if (!name.empty()) store->poke(name, files[i % files.size()].content);
  }
  use(*store);
}

std::vector<Bytes> marks_seeds() {
  return {to_bytes(ByteView(original().store.peek(kMarksFiles[0])).subspan(kChecksumSize))};
}

// The list of marks, without its checksum.
void use_with_marks(ByteView input) {
  Bytes content;
  Encoder(content).u64(checksum(input, original().identity.volume.seed())).raw(input);
  const auto store = original().store.clone();
  for (const char* name : kMarksFiles) store->poke(name, content);
  use(*store);
}

}  // namespace

std::vector<Mode> run_modes() {
  return {{"part", part_seeds, use_with_part, true},
          {"names", name_seeds, use_with_names, true},
          {"marks", marks_seeds, use_with_marks, true}};
}

}  // namespace fosterfs::fuzz
