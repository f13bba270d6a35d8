// The store against a map, with seeded random batches, background steps, crashes and device losses.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

class Trial {
 public:
  void step(uint64_t seed) {
    Dice dice(seed);
    const uint64_t action = dice.below(100);
    if (action < 45) {
      change_keys(dice);
    } else if (action < 65) {
      change_blob(dice);
    } else if (action < 85) {
      test_.clock().advance(std::chrono::seconds(dice.below(4)));
      for (uint64_t steps = dice.below(12); steps > 0; --steps)
        test_.scheduler().run_one(dice.next());
    } else if (action < 90) {
      test_.store().make_durable();
      history_.erase(history_.begin(), history_.end() - 1);
    } else if (action < 95) {
      crash(dice.next());
    } else if (action < 97) {
      test_.data->die();
    } else {
      test_.replace_data();
    }
  }

  void finish() {
    RC_ASSERT(state() == history_.back());
    test_.run_background();
    test_.reopen();
    RC_ASSERT(state() == history_.back());
    RC_ASSERT(static_cast<bool>(is_sound(test_)));
    RC_ASSERT(test_.status().pages_repaired == 0U);
  }

 private:
  // Blobs appear with their content in place of their pointers.
  Contents state() {
    Contents found = contents(test_.store());
    for (uint64_t blob = 0; blob < kBlobs; ++blob) {
      if (found.contains(blob_key(blob))) found[blob_key(blob)] = read_blob(test_.store(), blob);
    }
    return found;
  }

  void change_keys(Dice& dice) {
    Contents next = history_.back();
    Batch batch;
    const uint64_t first = dice.below(400);
    const uint64_t stride = 1 + dice.below(5);
    const uint64_t erase_percent = dice.below(3) * 50;
    for (uint64_t i = dice.below(60); i > 0; --i) {
      const uint64_t number = (first + (i * stride)) % 400;
      Key key = numbered(number);
      key.resize(number % 3 == 0 ? kMaxKeySize : key.size() + (number % 200), 'x');
      if (dice.below(100) < erase_percent) {
        batch.erase(key);
        next.erase(key);
      } else {
        const size_t most = dice.below(4) == 0 ? kMaxEntrySize - key.size() : 300;
        batch.put(key, next[key] = pattern(dice.below(4), dice.below(most + 1)));
      }
    }
    test_.store().commit(std::move(batch));
    history_.push_back(std::move(next));
  }

  void change_blob(Dice& dice) {
    Contents next = history_.back();
    const uint64_t blob = dice.below(kBlobs);
    if (dice.below(5) == 0) {
      erase_blob(test_.store(), blob);
      next.erase(blob_key(blob));
    } else {
      const size_t offset = dice.below(8 * kPageSize);
      const Bytes bytes =
          pattern(dice.next(), 1 + dice.below(dice.below(2) == 0 ? 300 : 56 * kPageSize));
      write_blob(test_.store(), blob, offset, bytes);
      Bytes& content = next[blob_key(blob)];
      content.resize(std::max(content.size(), round_up(offset + bytes.size(), kPageSize)));
      copy_bytes(bytes, MutableBytes(content).subspan(offset));
    }
    history_.push_back(std::move(next));
  }

  void crash(uint64_t seed) {
    test_.crash(seed);
    Contents found = state();
    RC_ASSERT(std::ranges::count(history_, found) > 0);
    RC_ASSERT(test_.status().pages_repaired == 0U);
    history_ = {std::move(found)};
  }

  static constexpr uint64_t kBlobs = 6;
  TestVolume test_;
  std::vector<Contents> history_{1};  // each state since the last that is known to be durable
};

TEST(StoreModel, AlwaysHoldsAPrefixOfItsBatches) {
  rc::detail::TestParams params{.seed = 20, .maxSuccess = 40, .maxSize = 100};
  const auto property = [] {
    const auto seeds = *rc::gen::scale(3, rc::gen::container<std::vector<uint64_t>>(
                                              rc::gen::noShrink(rc::gen::arbitrary<uint64_t>())));
    Trial trial;
    for (const uint64_t seed : seeds) trial.step(seed);
    trial.finish();
  };
  const auto result = rc::detail::checkTestable(property, rc::detail::TestMetadata(), params);
  std::ostringstream text;
  rc::detail::printResultMessage(result, text);
  EXPECT_TRUE(result.is<rc::detail::SuccessResult>()) << text.str();
}

}  // namespace
}  // namespace fosterfs::testing
