#pragma once

#include "tests/fs/posix/fixture.h"
#include "tests/fs/posix/model.h"

namespace fosterfs::testing {

// Every test ends with nothing left of its transactions, once the background has run.
class TxnTest : public PosixTest {
 protected:
  using Handle = std::shared_ptr<txn::Transaction>;
  using PosixTest::PosixTest;

  void TearDown() override {
    PosixTest::TearDown();
    test_volume().options.volume.read_only = false;
    remount();
    reclaim();
    EXPECT_EQ(problems(), "");
    EXPECT_EQ(check().pending_orphans, 0);
  }

  // Begins a transaction, and does `work` in it.
  Handle begin(FunctionRef<void()> work) {
    const Handle transaction = transactions().begin();
    within(*transaction, work);
    return transaction;
  }

  void commit(const Handle& transaction) {
    transactions().commit(*transaction, [this](const txn::WriteSet& told) { changes = told; });
  }

  // The path that the commit names, or nothing if it succeeds.
  std::string conflict_of(const Handle& transaction) {
    try {
      commit(transaction);
      return "";
    } catch (const txn::Conflict& conflict) {
      return conflict.path();
    }
  }

  txn::WriteSet changes;
};

}  // namespace fosterfs::testing
