#include "fs/fuse/recent_callers.h"

#include <gtest/gtest.h>

namespace fosterfs::testing {
namespace {

constexpr uint32_t kKernel = 0;
constexpr uint32_t kFirst = 100;
constexpr uint32_t kSecond = 200;
constexpr int kMany = 20;

class Callers : public ::testing::Test {
 protected:
  // Returns whether requests seem to come one at a time afterwards.
  bool send(int count, uint32_t caller, uint32_t opcode = FUSE_LOOKUP, uint32_t flags = 0) {
    const struct {
      fuse_in_header header;
      fuse_write_in body;
    } request{{.opcode = opcode, .pid = caller}, {.flags = flags}};
    for (int i = 0; i < count; ++i) callers_.note(request.header);
    return callers_.one_at_a_time();
  }

  RecentCallers callers_;
};

TEST_F(Callers, OneIsAloneAfterSomeRequestsAndUntilAnotherComes) {
  EXPECT_FALSE(send(2, kFirst));
  EXPECT_TRUE(send(kMany, kFirst));
  EXPECT_FALSE(send(1, kSecond));
  EXPECT_FALSE(send(2, kFirst));
}

TEST_F(Callers, TwoThatTakeTurnsAreNeverAlone) {
  for (int i = 0; i < kMany; ++i) {
    EXPECT_FALSE(send(2, i % 2 == 0 ? kFirst : kSecond));
    EXPECT_FALSE(callers_.only_one());
  }
}

TEST_F(Callers, AReaderIsAloneAndTheKernelIsNoSecondCaller) {
  send(kMany, kFirst, FUSE_READ);
  EXPECT_TRUE(callers_.only_one());
  send(1, kKernel, FUSE_WRITE);
  send(1, kFirst, FUSE_READ);
  EXPECT_TRUE(callers_.only_one());
}

TEST_F(Callers, ReadsDirectWritesAndTheKernelsOwnRequestsMayOverlap) {
  EXPECT_FALSE(send(kMany, kFirst, FUSE_READ));
  EXPECT_FALSE(send(kMany, kKernel, FUSE_WRITE));
  EXPECT_FALSE(send(kMany, kFirst, FUSE_WRITE, O_WRONLY | O_DIRECT));
  EXPECT_TRUE(send(kMany, kFirst, FUSE_WRITE, O_WRONLY));
}

TEST_F(Callers, ForgetsDoNotCount) {
  send(kMany, kFirst);
  EXPECT_TRUE(send(1, kKernel, FUSE_FORGET));
  EXPECT_TRUE(send(1, kKernel, FUSE_BATCH_FORGET));
}

}  // namespace
}  // namespace fosterfs::testing
