#include "archive/write/net_changes.h"

#include "src/page/node_ops.h"

namespace fosterfs::archive {
namespace {

// Far beyond what the engine logs between two images.
constexpr size_t kMaxHeldRecords = 16 * kMaxChainLength;

// None if the chain does not give a page.
std::optional<OwnedRecord> collapse(const PageChain& chain) {
  std::vector<Record> records;
  records.reserve(chain.size());
  for (const OwnedRecord& record : chain) records.push_back(record.view());
  try {
    PageBytes page;
    Bytes payload;
    return OwnedRecord(image_of(replay_chain(records, page), page, payload));
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace

Record image_of(const PageVersion& version, ByteView page, Bytes& payload) {
  Record image{.lsn = version.lsn, .page = version.page};
  if (version.kind == PageKind::kData) {
    image.type = RecordType::kDataImage;
    image.page_checksum = version.checksum;
    image.payload = without_trailing_zeros(page);
  } else {
    payload = NodeEdit(Node(page)).payload(true, {});
    image.type = RecordType::kTreeImage;
    image.payload = payload;
  }
  return image;
}

std::vector<Record> tombstones_for(PageRange pages, Lsn lsn) {
  std::vector<Record> tombstones;
  for (PageId first = pages.first; first < pages.end();) {
    const PageId limit = std::min(pages.end(), span_start(first) + kTombstoneSpan);
    tombstones.push_back({.lsn = lsn,
                          .page = first,
                          .type = RecordType::kFree,
                          .argument = static_cast<uint16_t>(limit - first)});
    first = limit;
  }
  return tombstones;
}

size_t NetChanges::interval_of(Lsn lsn) const {
  return static_cast<size_t>(std::ranges::upper_bound(bounds_, lsn) - bounds_.begin());
}

void NetChanges::add(const Record& record) {
  if (record.page != page_) {
    end_page();
    if (record.page.value() / kTombstoneSpan != page_.value() / kTombstoneSpan) {
      for (std::vector<Lsn>& unused : tombstones_) unused.clear();
    }
    page_ = record.page;
  }
  if (record.lsn >= bounds_.back()) {
    end_page();
    writer_.add(record);
  } else if (record.is_tombstone()) {
    note_tombstone(record);
  } else {
    obey_tombstones(record.lsn);
    enter(record.lsn);
    if (record.is_image()) {
      chain_.clear();
      written_ = 0;
    }
    if (chain_.size() == kMaxHeldRecords) write_chain();
    chain_.emplace_back(record);
  }
}

void NetChanges::end_page() {
  obey_tombstones(Lsn::max());
  end_interval();
  chain_.clear();
  written_ = 0;
  stored_ = false;
}

// A page's life starts with an image, so an earlier tombstone of the same interval decides nothing.
void NetChanges::note_tombstone(const Record& tombstone) {
  const size_t interval = interval_of(tombstone.lsn);
  const uint64_t first = tombstone.page.value() % kTombstoneSpan;
  for (uint64_t i = first; i < std::min(first + tombstone.argument, kTombstoneSpan); ++i) {
    std::vector<Lsn>& lsns = tombstones_.at(i);
    const auto place = std::ranges::partition_point(
        lsns, [&](Lsn other) { return interval_of(other) < interval; });
    if (place != lsns.end() && interval_of(*place) == interval) {
      *place = std::max(*place, tombstone.lsn);
    } else {
      lsns.insert(place, tombstone.lsn);
    }
  }
}

void NetChanges::obey_tombstones(Lsn before) {
  std::vector<Lsn>& lsns = tombstones_.at(page_.value() % kTombstoneSpan);
  auto next = lsns.begin();
  for (; next != lsns.end() && *next < before; ++next) {
    enter(*next);
    chain_.clear();
    written_ = 0;
  }
  lsns.erase(lsns.begin(), next);
}

void NetChanges::enter(Lsn lsn) {
  if (latest_ && interval_of(latest_) != interval_of(lsn)) end_interval();
  latest_ = lsn;
}

void NetChanges::end_interval() {
  const Lsn latest = std::exchange(latest_, Lsn());
  if (!latest) return;
  if (!chain_.empty()) {
    write_chain();
  } else if (std::exchange(stored_, false)) {
    // A later fold needs it, to drop that version once its mark is deleted.
    writer_.add(Record{.lsn = latest, .page = page_, .type = RecordType::kFree, .argument = 1});
  }
}

// A chain that does not replay is kept as it is, so that folding never hides damage or adds to it.
void NetChanges::write_chain() {
  if (chain_.size() > 1) {
    if (std::optional<OwnedRecord> image = collapse(chain_)) {
      chain_.clear();
      chain_.push_back(std::move(*image));
      written_ = 0;
    }
  }
  for (; written_ < chain_.size(); ++written_) writer_.add(chain_[written_].view());
  if (chain_.size() > 1) {
    chain_.clear();
    written_ = 0;
  }
  stored_ = true;
}

}  // namespace fosterfs::archive
