#pragma once

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstring>

#include "src/base/aligned_buffer.h"
#include "src/io/device.h"
#include "src/io/file_descriptor.h"
#include "tests/support/errors.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {

inline AlignedBuffer random_pages(size_t count, uint64_t seed) {
  AlignedBuffer buffer(count * kPageSize);
  Dice dice(seed);
  for (size_t at = 0; at < buffer.size(); at += sizeof(uint64_t)) {
    const uint64_t word = dice.next();
    std::memcpy(buffer.data() + at, &word, sizeof word);
  }
  return buffer;
}

inline bool same(ByteView left, ByteView right) { return as_text(left) == as_text(right); }

inline bool holds(Device& device, uint64_t offset, ByteView expected) {
  const AlignedBuffer found(expected.size());
  device.read_at(offset, found.bytes());
  return same(found.bytes(), expected);
}

inline struct stat status_of(const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) fail_errno("cannot examine {}", path);
  return status;
}

// Whether `action` throws an Error with this code, and with `words` in its message.
template <typename Action>
::testing::AssertionResult fails(int code, std::string_view words, const Action& action) {
  const Error error = error_of(action);
  if (error.code() == code && std::string_view(error.what()).find(words) != std::string::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure() << "got code " << error.code() << ": " << error.what();
}

}  // namespace fosterfs::testing
