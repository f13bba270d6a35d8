#pragma once

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "tests/support/errors.h"
#include "tests/support/test_volume.h"

namespace fosterfs::testing {

using Contents = std::map<Key, Bytes>;

// Bytes that depend only on `seed`, and do not compress.
Bytes pattern(uint64_t seed, size_t size);
Key numbered(uint64_t number, std::string_view prefix = "key");

void put(Store& store, const Key& key, const Bytes& value);
void erase(Store& store, const Key& key);
Contents contents(Store& store);

// A blob is a key that starts with '#', whose value points to up to 64 data pages.
Key blob_key(uint64_t number);
// Makes the blob or overwrites part of it, in one batch.
void write_blob(Store& store, uint64_t number, size_t offset, const Bytes& bytes);
Bytes read_blob(Store& store, uint64_t number);
void erase_blob(Store& store, uint64_t number);
std::vector<DataRef> blob_refs(Store& store, uint64_t number);
// The RefFinder for blobs.
std::vector<DataRef> find_blob_refs(KeyView key, ByteView value);

// Writes blobs [first, first + count) of 256 KiB each, or checks that they are what that wrote.
void fill(Store& store, uint64_t first, uint64_t count);
::testing::AssertionResult is_filled(Store& store, uint64_t first, uint64_t count);

// Checks both trees, and that the allocated pages are exactly those of nodes and blobs.
::testing::AssertionResult is_sound(TestVolume& test);
// The pages that nodes occupy.
std::set<PageId> node_pages(TestVolume& test);

}  // namespace fosterfs::testing
