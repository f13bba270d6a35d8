#include "tools/cli/units.h"

#include <array>
#include <charconv>
#include <cmath>

#include "fs/host/text.h"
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
    Unit{"  b byte bytes ", 1},
    Unit{" k ki kb kib kilobyte kilobytes ", kKiB},
    Unit{" m mi mb mib megabyte megabytes ", kMiB},
    Unit{" g gi gb gib gigabyte gigabytes ", kGiB},
    Unit{" t ti tb tib terabyte terabytes ", kGiB* kKiB},
    Unit{" p pi pb pib ", kGiB* kMiB},
    Unit{" e ei eb eib ", kGiB* kGiB},
};

constexpr std::array kTimeUnits = {
    Unit{" ms msec millisecond milliseconds ", kSecond / 1000},
    Unit{"  s sec secs second seconds ", kSecond},
    Unit{" m min mins minute minutes ", 60 * kSecond},
    Unit{" h hr hrs hour hours ", 3600 * kSecond},
    Unit{" d day days ", 86400 * kSecond},
    Unit{" w wk wks week weeks ", 604800 * kSecond},
    // As in systemd.time(7).
    Unit{" mo month months ", 2629800 * kSecond},
    Unit{" y yr yrs year years ", 31557600 * kSecond},
};

// Reads terms, each a number and a unit.
class Reader {
 public:
  Reader(std::string_view text, std::string_view what, std::string_view expected)
      : text_(text), what_(what), expected_(expected), words_(as_plain_words(text)) {}

  bool done() const { return rest_.empty(); }
  // Whether the last term named its unit.
  bool had_unit() const { return had_unit_; }

  // Adds the next term to `sum`.
  uint64_t add_term(uint64_t sum, std::span<const Unit> units) {
    take(" ");
    const std::string_view whole = take("0123456789");
    const std::string_view point = take(".");
    const std::string_view fraction = take("0123456789");
    if (rest_.starts_with(',')) {
      fail(EINVAL,
           "{}: '{}' has a comma, which could mean a fraction or thousands; write 1.5 or 1500",
           what_, text_);
    }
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
    const std::string name(take("abcdefghijklmnopqrstuvwxyz"));
    take(" ,");
    had_unit_ = !name.empty();
    for (const Unit& unit : units) {
      if (unit.names.find(' ' + name + ' ') != std::string_view::npos) return unit.value;
    }
    refuse();
  }

  std::string_view text_;
  std::string_view what_;
  std::string_view expected_;
  const std::string words_;
  std::string_view rest_ = words_;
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

uint64_t parse_number(std::string_view text, std::string_view what) {
  const std::string word = as_plain_words(text);
  const bool hex = word.starts_with("0x");
  const char* end = word.data() + word.size();
  uint64_t number = 0;
  const auto parsed = std::from_chars(word.data() + (hex ? 2 : 0), end, number, hex ? 16 : 10);
  if (parsed.ec != std::errc() || parsed.ptr != end || number > kLargest) {
    fail(EINVAL, "{}: '{}' is not a whole number below 2^63", what, text);
  }
  return number;
}

}  // namespace fosterfs
