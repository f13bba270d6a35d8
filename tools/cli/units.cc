#include "tools/cli/units.h"

#include <array>
#include <charconv>
#include <cmath>

#include "src/base/bytes.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr uint64_t kLargest = std::numeric_limits<int64_t>::max();
constexpr uint64_t kSecond = 1'000'000'000;

struct Unit {
  std::string_view names;  // each between spaces
  uint64_t value;
};

constexpr std::array kSizeUnits = {
    Unit{"  b byte bytes ", 1},     Unit{" k kb kib ", kKiB},       Unit{" m mb mib ", kMiB},
    Unit{" g gb gib ", kGiB},       Unit{" t tb tib ", kGiB* kKiB}, Unit{" p pb pib ", kGiB* kMiB},
    Unit{" e eb eib ", kGiB* kGiB},
};

constexpr std::array kTimeUnits = {
    Unit{" ms msec millisecond milliseconds ", kSecond / 1000},
    Unit{"  s sec secs second seconds ", kSecond},
    Unit{" m min mins minute minutes ", 60 * kSecond},
    Unit{" h hr hrs hour hours ", 3600 * kSecond},
    Unit{" d day days ", 86400 * kSecond},
    Unit{" w week weeks ", 604800 * kSecond},
};

// Reads terms, each a number and a unit.
class Reader {
 public:
  Reader(std::string_view text, std::string_view what, std::string_view expected)
      : text_(text), what_(what), expected_(expected), rest_(text) {}

  bool done() const { return rest_.empty(); }
  // Whether the last term named its unit.
  bool had_unit() const { return had_unit_; }

  // Adds the next term to `sum`.
  uint64_t add_term(uint64_t sum, std::span<const Unit> units) {
    take(" ");
    const std::string_view whole = take("0123456789");
    const std::string_view point = take(".");
    const std::string_view fraction = take("0123456789");
    if ((whole.empty() && fraction.empty()) || point.size() > 1) refuse();
    const uint64_t unit = take_unit(units);

    long double part = 0;
    for (size_t at = fraction.size(); at-- > 0;) part = (part + (fraction[at] - '0')) / 10;
    if (unit == 1 && part != 0) refuse();
    const auto extra = static_cast<uint64_t>(std::llround(part * static_cast<long double>(unit)));
    uint64_t count = 0;
    const auto parsed = std::from_chars(whole.data(), whole.data() + whole.size(), count);
    if (parsed.ec == std::errc::result_out_of_range || extra > kLargest - sum ||
        count > (kLargest - sum - extra) / unit) {
      fail(EINVAL, "{}: '{}' is too large", what_, text_);
    }
    return sum + count * unit + extra;
  }

  [[noreturn]] void refuse() const { fail(EINVAL, "{}: '{}' is not {}", what_, text_, expected_); }

 private:
  std::string_view take(std::string_view wanted) {
    const std::string_view taken = rest_.substr(0, rest_.find_first_not_of(wanted));
    rest_.remove_prefix(taken.size());
    return taken;
  }

  uint64_t take_unit(std::span<const Unit> units) {
    take(" ");
    std::string name(take("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"));
    take(" ");
    had_unit_ = !name.empty();
    for (char& letter : name) letter = static_cast<char>(letter | ('a' - 'A'));
    for (const Unit& unit : units) {
      if (unit.names.find(' ' + name + ' ') != std::string_view::npos) return unit.value;
    }
    refuse();
  }

  std::string_view text_;
  std::string_view what_;
  std::string_view expected_;
  std::string_view rest_;
  bool had_unit_ = false;
};

}  // namespace

uint64_t parse_size(std::string_view text, std::string_view what) {
  Reader reader(text, what, "a size like 512M, 4g or 1.5GiB");
  const uint64_t size = reader.add_term(0, kSizeUnits);
  if (!reader.done()) reader.refuse();
  return size;
}

Duration parse_duration(std::string_view text, std::string_view what) {
  Reader reader(text, what, "a duration like 30s, 500ms or 1h30m");
  uint64_t nanoseconds = reader.add_term(0, kTimeUnits);
  while (!reader.done()) {
    // In "1h30" the 30 could be minutes or seconds.
    if (!reader.had_unit()) reader.refuse();
    nanoseconds = reader.add_term(nanoseconds, kTimeUnits);
    if (!reader.had_unit()) reader.refuse();
  }
  return Duration(nanoseconds);
}

}  // namespace fosterfs
