#pragma once

#include <gtest/gtest.h>

#include "tests/fs/posix/mounted.h"

#define EXPECT_ERRNO(expected, statement) \
  EXPECT_EQ(::fosterfs::testing::error_of([&] { statement; }).code(), expected)

namespace fosterfs::testing {

// Every test ends with a volume that checks clean.
class PosixTest : public ::testing::Test, public Mounted {
 protected:
  using Mounted::Mounted;
  void TearDown() override { EXPECT_EQ(problems(), ""); }
};

}  // namespace fosterfs::testing
