#include "tests/fs/engine/fixture.h"

#include "src/base/aligned_buffer.h"
#include "src/base/encoding.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kFillBytes = 256 * kKiB;

std::vector<DataRef> decode_refs(ByteView value) {
  std::vector<DataRef> refs;
  for (size_t at = 0; at < value.size(); at += DataRef::kEncodedSize) {
    refs.push_back(DataRef::decode(value.subspan(at)));
  }
  return refs;
}

struct Findings final : StructureObserver {
  void problem(const std::string& description) override { problems += description + "\n"; }
  void page_in_use(PageId page) override {
    if (!used.insert(page).second) problem(fmt::format("page {} is used twice", page));
  }
  void pages_allocated(PageRange range) override {
    for (uint64_t i = 0; i < range.count; ++i) allocated.insert(range.first + i);
  }

  std::string problems;
  std::set<PageId> used;
  std::set<PageId> allocated;
};

}  // namespace

Bytes pattern(uint64_t seed, size_t size) {
  Dice dice(seed);
  Bytes bytes(round_up(size, 8));
  for (size_t at = 0; at < size; at += 8) store_le(&bytes[at], dice.next());
  bytes.resize(size);
  return bytes;
}

Key numbered(uint64_t number, std::string_view prefix) {
  return fmt::format("{}{:08}", prefix, number);
}

void put(Store& store, const Key& key, const Bytes& value) {
  Batch batch;
  batch.put(key, value);
  store.commit(std::move(batch));
}

void erase(Store& store, const Key& key) {
  Batch batch(Urgency::kFreesSpace);
  batch.erase(key);
  store.commit(std::move(batch));
}

Contents contents(Store& store) {
  Contents found;
  store.scan({}, {}, [&](KeyView key, ByteView value) {
    return found.emplace(key, to_bytes(value)).second;
  });
  return found;
}

Key blob_key(uint64_t number) { return numbered(number, "#"); }

std::vector<DataRef> blob_refs(Store& store, uint64_t number) {
  return decode_refs(store.get(blob_key(number)).value_or(Bytes()));
}

void write_blob(Store& store, uint64_t number, size_t offset, const Bytes& bytes) {
  Batch batch;
  std::vector<DataRef> refs = blob_refs(store, number);
  const size_t end = offset + bytes.size();
  if (const size_t pages = divide_up(end, kPageSize); pages > refs.size()) {
    PageClaim claim = store.claim_pages(pages - refs.size(), PageId());
    for (const PageId page : claim.pages()) refs.push_back({page});
    batch.allocate(std::move(claim));
  }
  std::vector<size_t> fresh;
  for (size_t at = offset; at < end;) {
    const size_t size = std::min(end - at, kPageSize - (at % kPageSize));
    batch.write_page(refs[at / kPageSize], at % kPageSize,
                     ByteView(bytes).subspan(at - offset, size));
    fresh.push_back(at / kPageSize * DataRef::kEncodedSize);
    at += size;
  }
  Bytes value(refs.size() * DataRef::kEncodedSize);
  for (size_t i = 0; i < refs.size(); ++i) {
    refs[i].encode(MutableBytes(value).subspan(i * DataRef::kEncodedSize));
  }
  batch.put(blob_key(number), value, fresh);
  store.commit(std::move(batch));
}

Bytes read_blob(Store& store, uint64_t number) {
  const std::vector<DataRef> refs = blob_refs(store, number);
  const AlignedBuffer buffer(refs.size() * kPageSize);
  store.read_pages(refs, buffer.bytes());
  return to_bytes(buffer.bytes());
}

void erase_blob(Store& store, uint64_t number) {
  Batch batch(Urgency::kFreesSpace);
  for (const DataRef& ref : blob_refs(store, number)) batch.free_page(ref);
  batch.erase(blob_key(number));
  store.commit(std::move(batch));
}

std::vector<DataRef> find_blob_refs(KeyView key, ByteView value) {
  std::vector<DataRef> refs;
  for (size_t at = 0; key.starts_with('#') && at < value.size(); at += DataRef::kEncodedSize) {
    refs.push_back(DataRef::decode(value.subspan(at)));
  }
  return refs;
}

void fill(Store& store, uint64_t first, uint64_t count) {
  for (uint64_t i = first; i < first + count; ++i) write_blob(store, i, 0, pattern(i, kFillBytes));
}

::testing::AssertionResult is_filled(Store& store, uint64_t first, uint64_t count) {
  for (uint64_t i = first; i < first + count; ++i) {
    if (read_blob(store, i) != pattern(i, kFillBytes)) {
      return ::testing::AssertionFailure() << "blob " << i << " is wrong";
    }
  }
  return ::testing::AssertionSuccess();
}

::testing::AssertionResult is_sound(TestVolume& test) {
  Findings findings;
  test.volume().check_structure(findings);
  test.store().scan("#", "$", [&](KeyView, ByteView value) {
    for (const DataRef& ref : decode_refs(value)) findings.page_in_use(ref.page);
    return true;
  });
  const SpaceUsage usage = test.store().usage();
  if (findings.used != findings.allocated ||
      usage.total_pages - usage.free_pages != findings.used.size()) {
    findings.problem(fmt::format("{} pages are used, but {} are allocated", findings.used.size(),
                                 findings.allocated.size()));
  }
  if (findings.problems.empty()) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << findings.problems;
}

std::set<PageId> node_pages(TestVolume& test) {
  Findings findings;
  test.volume().check_structure(findings);
  std::erase_if(findings.used,
                [](PageId page) { return page.value() < kSuperblockArea / kPageSize; });
  return findings.used;
}

}  // namespace fosterfs::testing
