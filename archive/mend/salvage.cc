// Where the index is sound, it says exactly which pages a lost block held. Where it is not, the
// blocks are found by their checksums, and anything between two of them may be lost.
#include "archive/mend/salvage.h"

#include "archive/mend/damaged_file.h"

namespace fosterfs::archive {
namespace {

// What `decode` makes of a frame's body. None if either is damaged.
template <typename Decode>
auto decoded(std::optional<Bytes> body, const Decode& decode)
    -> std::optional<decltype(decode(Bytes()))> {
  try {
    if (!body) return std::nullopt;
    return decode(std::move(*body));
  } catch (const Error& error) {
    if (!error.is_damage()) throw;
    return std::nullopt;
  }
}

class Salvager {
 public:
  Salvager(Storage& storage, const Part& part, PageId page_limit)
      : file_(storage, part),
        name_(part.name()),
        page_limit_(page_limit),
        leaf_blocks_(storage.tuning.leaf_blocks),
        next_key_{name_.first, name_.begin} {}

  Salvage run() {
    const uint64_t trailer = name_.size - std::min<uint64_t>(name_.size, kTrailerSize);
    const std::optional<Place> place =
        decoded(file_.read({trailer, kTrailerSize}, FrameKind::kTrailer),
                [&](ByteView body) { return decode_trailer(body, name_); });
    const std::optional<Root> root =
        decoded(place ? file_.read(*place, FrameKind::kRoot) : search_root(trailer),
                [&](ByteView body) { return decode_root(body, name_); });
    if (root) {
      follow(*root);
    } else {
      in_head_ = !name_.first;
      // A part that is known only as missing has no size.
      search({0, place ? place->offset : std::max<uint64_t>(trailer, 1)}, {name_.limit, Lsn()});
    }
    end_gap({name_.limit, Lsn()});
    result_.remains = std::make_shared<const Remains>(std::move(remains_));
    return std::move(result_);
  }

 private:
  // Lost records with keys in [low, high). If their pages are known, only those.
  struct Gap {
    RecordKey low;
    RecordKey high;
    std::optional<std::vector<PageRange>> pages;
  };

  std::optional<Bytes> search_root(uint64_t limit) {
    uint64_t at = 0;
    while (auto frame = file_.search(at, limit)) {
      if (frame->kind == FrameKind::kRoot) return std::move(frame->body);
      at = frame->place.end();
    }
    return std::nullopt;
  }

  void follow(const Root& root) {
    uint64_t at = 0;
    if (root.volume) {
      take_volume(*root.volume, file_.read(*root.volume, FrameKind::kVolume));
      at = root.volume->end();
    }
    for (const Place place : root.points) {
      take_points(place, file_.read(place, FrameKind::kPoints));
      at = place.end();
    }
    for (const Child& entry : root.leaves) {
      const std::optional<Leaf> leaf =
          decoded(file_.read(entry.place, FrameKind::kLeaf),
                  [&](ByteView body) { return decode_leaf(body, entry, name_); });
      if (leaf) {
        follow(*leaf);
      } else {
        end_gap(entry.first);
        next_key_ = std::max(next_key_, entry.first);
        search({at, entry.place.offset - std::min(at, entry.place.offset)},
               {entry.last_page, name_.end});
      }
      at = entry.place.end();
    }
  }

  void follow(const Leaf& leaf) {
    for (uint32_t block = 0; block < leaf.blocks.size(); ++block) {
      const Child& entry = leaf.blocks[block];
      if (take_block(entry, file_.read(entry.place, FrameKind::kRecords))) continue;
      end_gap(entry.first);
      gap_ = {entry.first, {entry.last_page, name_.end}, std::vector<PageRange>()};
      for (const Extent& extent : leaf.extents) {
        if (extent.block == block) gap_->pages->push_back(extent.pages);
      }
    }
  }

  // Takes the sound frames in `bytes`, whose records have keys below `high`.
  void search(Place bytes, RecordKey high) {
    for (uint64_t at = bytes.offset; at < bytes.end();) {
      std::optional<DamagedFile::Frame> frame = file_.search(at, bytes.end());
      const FrameKind kind = frame ? frame->kind : FrameKind::kRecords;
      if (!frame || frame->place.offset > at) {
        if (in_head_) result_.breaks.insert(remains_.root.points.size());
        if (kind != FrameKind::kPoints) begin_gap(high);
      }
      if (!frame) return;
      at = frame->place.end();
      in_head_ = in_head_ && (kind == FrameKind::kVolume || kind == FrameKind::kPoints);
      if (kind == FrameKind::kVolume) take_volume(frame->place, std::move(frame->body));
      if (kind == FrameKind::kPoints) take_points(frame->place, std::move(frame->body));
      if (kind == FrameKind::kRecords && !take_unlisted(*frame)) begin_gap(high);
    }
  }

  void take_volume(Place place, std::optional<Bytes> body) {
    if (decoded(std::move(body), [](ByteView bytes) { return decode_superblock(bytes); })) {
      remains_.root.volume = place;
    }
  }

  void take_points(Place place, std::optional<Bytes> body) {
    if (decoded(std::move(body), [&](ByteView bytes) { return decode_points(bytes, name_); })) {
      remains_.root.points.push_back(place);
    } else {
      result_.breaks.insert(remains_.root.points.size());
    }
  }

  bool take_unlisted(const DamagedFile::Frame& frame) {
    const std::optional<Child> entry = decoded(
        frame.body, [&](ByteView body) { return describe_block(body, frame.place, name_); });
    return entry && take_block(*entry, frame.body);
  }

  // Returns whether the block is sound.
  bool take_block(const Child& entry, std::optional<Bytes> body) {
    const std::optional<RecordKey> last = decoded(std::move(body), [&](Bytes bytes) {
      return RecordKey::of(RecordBlock(std::move(bytes), entry, name_).records().back());
    });
    if (!last || entry.first < next_key_) return false;
    end_gap(entry.first);
    next_key_ = {last->page, last->lsn + 1};
    if (remains_.leaves.empty() || remains_.leaves.back().blocks.size() == leaf_blocks_) {
      remains_.root.leaves.push_back({.place = {remains_.leaves.size()}, .first = entry.first});
      remains_.leaves.emplace_back();
    }
    remains_.leaves.back().blocks.push_back(entry);
    remains_.root.leaves.back().last_page = entry.last_page;
    return true;
  }

  void begin_gap(RecordKey high) {
    if (!gap_) gap_ = {next_key_, high};
  }

  // Turns the open gap, if any, into holes. No lost key is as high as `next`.
  void end_gap(RecordKey next) {
    if (!gap_) return;
    const Gap gap = *std::exchange(gap_, std::nullopt);
    const RecordKey high = std::min({gap.high, next, RecordKey{page_limit_, Lsn()}});
    if (gap.low >= high) return;
    const PageRange all{gap.low.page, high.page - gap.low.page + 1};
    for (const PageRange range : gap.pages.value_or(std::vector{all})) {
      const auto add = [&](PageId first, PageId limit, Lsn from, Lsn to) {
        first = std::max(first, range.first);
        limit = std::min(limit, range.end());
        if (first < limit && from < to) result_.holes.push_back({{first, limit - first}, from, to});
      };
      const PageId low = gap.low.page;
      add(low, low + 1, gap.low.lsn, low == high.page ? high.lsn : name_.end);
      add(low + 1, high.page, name_.begin, name_.end);
      if (low < high.page) add(high.page, high.page + 1, name_.begin, high.lsn);
    }
    const PageId first = result_.touched.count == 0 ? gap.low.page : result_.touched.first;
    const PageId limit = std::min(page_limit_, span_start(high.page) + kTombstoneSpan);
    result_.touched = {first, limit - first};
  }

  DamagedFile file_;
  const PartName name_;
  const PageId page_limit_;
  const size_t leaf_blocks_;
  RecordKey next_key_;    // above those of the blocks so far
  bool in_head_ = false;  // a search has met no records yet, so points may come
  std::optional<Gap> gap_;
  Remains remains_;
  Salvage result_;
};

}  // namespace

Salvage salvage(Storage& storage, const Part& part, PageId page_limit) {
  return Salvager(storage, part, page_limit).run();
}

}  // namespace fosterfs::archive
