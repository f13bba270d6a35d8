#include "fs/fuse/dispatcher.h"

#include <gtest/gtest.h>
#include <linux/fuse.h>

#include <cstring>

#include "fs/control/frame.h"
#include "fs/control/protocol.h"
#include "fs/fuse/translate.h"
#include "fs/posix/acl.h"
#include "fs/posix/inode_locks.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kFile = 7;
constexpr size_t kWaiters = 300;

template <typename Body>
Bytes request_of(uint32_t opcode, uint64_t node, const Body& body, ByteView tail = {}) {
  const fuse_in_header header{.opcode = opcode, .nodeid = node};
  Bytes bytes(sizeof header + sizeof body);
  std::memcpy(bytes.data(), &header, sizeof header);
  std::memcpy(&bytes[sizeof header], &body, sizeof body);
  bytes.insert(bytes.end(), tail.begin(), tail.end());
  return bytes;
}

Bytes control_request(ControlCommand command) {
  ControlFrame frame;
  const std::string message = encode_request({.command = command});
  frame.size = static_cast<uint32_t>(message.copy(frame.message.data(), message.size()));
  return request_of(FUSE_IOCTL, FUSE_ROOT_ID, fuse_ioctl_in{.cmd = kControlIoctl},
                    {reinterpret_cast<const uint8_t*>(&frame), sizeof frame});
}

// One thread stands for many: a handler that sends further requests keeps its own place in a lane
// meanwhile, like one that is stuck in I/O.
class Dispatching : public ::testing::Test, private Dispatcher::Server {
 protected:
  using Handler = std::function<void()>;

  // Returns the request's unique, which is also its caller.
  uint64_t send(Bytes request, Handler handler = [] {}) {
    const uint32_t unique = handlers_.size() + 1;
    handlers_[unique] = std::move(handler);
    std::memcpy(&request[offsetof(fuse_in_header, unique)], &unique, sizeof unique);
    std::memcpy(&request[offsetof(fuse_in_header, pid)], &unique, sizeof unique);
    dispatcher.receive(request);
    return unique;
  }
  uint64_t send(uint32_t opcode, Handler handler = [] {}, size_t size = 0) {
    return send(request_of(opcode, kFile, fuse_write_in{}, Bytes(size)), std::move(handler));
  }

  // Runs `meanwhile` with so many requests under way.
  void while_stuck(size_t count, const Bytes& request, const Handler& meanwhile) {
    if (count == 0) return meanwhile();
    send(request, [&] { while_stuck(count - 1, request, meanwhile); });
  }
  void while_lane_is_full(uint32_t opcode, const Handler& meanwhile) {
    const Bytes request = request_of(opcode, kFile, fuse_write_in{});
    while_stuck(kLaneThreads[static_cast<size_t>(first_lane(request))], request, meanwhile);
  }

  Handler lock_file() {
    return [this] { const posix::InodeLock lock(locks, InodeId(kFile), posix::Access::kWrite); };
  }
  void hold_file() { held.emplace(locks, InodeId(kFile), posix::Access::kWrite); }

  std::map<uint64_t, int> answers;
  std::set<uint32_t> dying;
  int summons = 0;
  Dispatcher dispatcher{*this, [this] { ++summons; }, kMiB};
  posix::InodeLocks locks;
  std::optional<posix::InodeLock> held;

 private:
  void serve(MutableBytes /*request*/) override {
    const uint64_t unique = Dispatcher::current_unique();
    try {
      handlers_.at(unique)();
      answer(unique, 0);
    } catch (const posix::Postponed& reason) {
      Dispatcher::park_current(reason);
    } catch (const posix::Interrupted&) {
      answer(unique, EINTR);
    }
  }
  void answer(uint64_t unique, int code) override {
    EXPECT_TRUE(answers.emplace(unique, code).second) << "answered twice";
  }
  bool is_dying(uint32_t caller) override { return dying.contains(caller); }
  std::optional<uint32_t> caller_of_kept(uint64_t /*unique*/) override { return std::nullopt; }
  void interrupt_kept(uint64_t /*unique*/) override { ADD_FAILURE(); }

  std::map<uint64_t, Handler> handlers_;
};

TEST_F(Dispatching, RequestsThatWaitForALockHoldNoThreadAndRunWhenItIsFree) {
  hold_file();
  for (size_t i = 0; i < kWaiters; ++i) send(FUSE_WRITE, lock_file());
  EXPECT_TRUE(answers.empty());
  EXPECT_TRUE(answers.contains(send(FUSE_WRITE)));

  const int summons_before = summons;
  held.reset();
  EXPECT_GT(summons, summons_before);
  dispatcher.serve_parked();
  EXPECT_EQ(answers.size(), kWaiters + 1);
}

TEST_F(Dispatching, StatusIsServedWhileEveryOtherLaneIsStuck) {
  uint64_t parked = 0;
  const Handler ask = [&] {
    parked = send(FUSE_READ);
    EXPECT_FALSE(answers.contains(parked));
    EXPECT_FALSE(answers.contains(send(control_request(ControlCommand::kReplace))));
    for (const uint32_t opcode : {FUSE_GETATTR, FUSE_OPENDIR, FUSE_STATFS}) {
      EXPECT_TRUE(answers.contains(send(request_of(opcode, FUSE_ROOT_ID, fuse_getattr_in{}))));
    }
    EXPECT_TRUE(answers.contains(send(
        request_of(FUSE_GETXATTR, FUSE_ROOT_ID, fuse_getxattr_in{}, as_bytes(posix::kAccessAcl)))));
    EXPECT_TRUE(answers.contains(send(control_request(ControlCommand::kStatus))));
  };
  while_lane_is_full(FUSE_READ, [&] {
    while_lane_is_full(FUSE_WRITE, [&] {
      while_lane_is_full(FUSE_FSYNC,
                         [&] { while_stuck(2, control_request(ControlCommand::kReplace), ask); });
    });
  });
  EXPECT_TRUE(answers.contains(parked));
}

TEST_F(Dispatching, OneSyncAnswersThoseParkedBeforeItBeganAndNoLaterOne) {
  int syncs = 0;
  const Handler sync = [&] {
    if (++syncs == 1) send(FUSE_FSYNC, [&] { ++syncs; });
    Dispatcher::note_durable();
  };
  while_lane_is_full(FUSE_FSYNC, [&] {
    for (size_t i = 0; i < kWaiters; ++i) send(FUSE_FSYNC, sync);
  });
  EXPECT_EQ(syncs, 2);
  EXPECT_EQ(answers.size(), kLaneThreads[static_cast<size_t>(Lane::kSync)] + kWaiters + 1);
}

TEST_F(Dispatching, WritersThatAwaitAdmissionLeaveOtherChangesAndDeletesServed) {
  const Handler admit = [] { posix::begin_slow_work(posix::SlowWork::kAdmission); };
  uint64_t last = 0;
  send(FUSE_WRITE, [&] {
    admit();
    send(FUSE_WRITE, [&] {
      admit();
      for (size_t i = 0; i < kWaiters; ++i) last = send(FUSE_WRITE, admit);
      EXPECT_TRUE(answers.empty());
      send(FUSE_MKDIR);
      send(FUSE_UNLINK, [] { posix::begin_slow_work(posix::SlowWork::kAdmissionToFree); });
      EXPECT_EQ(answers.size(), 2);
    });
  });
  EXPECT_TRUE(answers.contains(last));
}

TEST_F(Dispatching, AnInterruptEndsAParkedRequestOnceItsCallerIsDying) {
  constexpr uint64_t kInterrupt = 1000;
  hold_file();
  const uint64_t request = send(FUSE_WRITE, lock_file());
  dispatcher.note_interrupt(request, kInterrupt);
  EXPECT_TRUE(dispatcher.check_interrupts());
  EXPECT_TRUE(answers.empty());

  dying.insert(request);
  dispatcher.check_interrupts();
  EXPECT_EQ(answers.at(request), EINTR);
  EXPECT_FALSE(dispatcher.check_interrupts());
  EXPECT_EQ(answers.at(kInterrupt), EAGAIN);
}

TEST_F(Dispatching, AKilledRequestThatHasReservedPagesRunsAgainToGiveThemBack) {
  hold_file();
  uint64_t remembered = 0;
  const uint64_t request = send(FUSE_FALLOCATE, [&] {
    remembered = std::exchange(posix::ContextScope::current()->progress.next, 5);
    lock_file()();
    posix::heed_interrupt();
  });
  dying.insert(request);
  dispatcher.note_interrupt(request, 1000);
  dispatcher.check_interrupts();
  EXPECT_TRUE(answers.empty());
  held.reset();
  dispatcher.serve_parked();
  EXPECT_EQ(remembered, 5);
  EXPECT_EQ(answers.at(request), EINTR);
}

TEST_F(Dispatching, PastTheLimitOfMemoryALargeRequestStaysOnItsThread) {
  const Handler in_place = [] { EXPECT_FALSE(posix::ContextScope::current()->may_postpone()); };
  while_lane_is_full(FUSE_WRITE, [&] {
    EXPECT_FALSE(answers.contains(send(FUSE_WRITE, [] {}, kMiB - kKiB)));
    EXPECT_TRUE(answers.contains(send(FUSE_WRITE, in_place, 64 * kKiB)));
    EXPECT_FALSE(answers.contains(send(FUSE_WRITE, [] {}, 4 * kKiB)));
  });
}

TEST_F(Dispatching, ClosingServesAllThatIsParkedAndInterruptsLongWork) {
  const auto never = std::make_shared<posix::Wakeup>([] {});
  const Handler wait = [&] {
    if (posix::ContextScope::current()->may_postpone()) throw posix::Postponed(never);
  };
  const uint64_t write = send(FUSE_WRITE, wait);
  const uint64_t fallocate = send(FUSE_FALLOCATE, [&] {
    wait();
    posix::continue_long_work();
  });
  dispatcher.close();
  dispatcher.serve_parked();
  EXPECT_EQ(answers, (std::map<uint64_t, int>{{write, 0}, {fallocate, EINTR}}));
}

TEST(Errno, AShortageReachesTheProgramAsOneThatItCanUnderstand) {
  for (const int code : {ENOSPC, EDQUOT, ENOMEM}) EXPECT_EQ(to_errno(Error(code, "")), code);
  for (const int code : {EMFILE, EAGAIN, ECANCELED}) EXPECT_EQ(to_errno(Error(code, "")), ENOMEM);
  EXPECT_EQ(to_errno(Error(ErrorKind::kBadRequest, ENXIO, "")), ENXIO);
  EXPECT_EQ(to_errno(Error(ErrorKind::kMemberDead, ENXIO, "")), EIO);
}

}  // namespace
}  // namespace fosterfs::testing
