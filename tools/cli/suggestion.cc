#include "tools/cli/suggestion.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "fs/host/text.h"

namespace fosterfs {
namespace {

// Without what people are unsure of: case, dashes and underscores.
std::string essence(std::string_view word) {
  std::string text = lower_case(word);
  std::erase_if(text, [](char c) { return c == '-' || c == '_'; });
  return text;
}

// How many letters must be added, dropped, changed, or swapped with their neighbours.
size_t distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<size_t> last = row;
  std::vector<size_t> before_last = row;
  for (size_t i = 1; i <= a.size(); ++i) {
    before_last.swap(last);
    last.swap(row);
    row[0] = i;
    for (size_t j = 1; j <= b.size(); ++j) {
      const size_t change = a[i - 1] == b[j - 1] ? 0 : 1;
      row[j] = std::min({last[j] + 1, row[j - 1] + 1, last[j - 1] + change});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], before_last[j - 2] + 1);
      }
    }
  }
  return row.back();
}

}  // namespace

std::string suggestion(std::string_view typed, std::span<const std::string> known) {
  const std::string wanted = essence(typed);
  size_t best = std::min<size_t>(wanted.size() / 3, 3);
  std::string names;
  for (const std::string& word : known) {
    const std::string candidate = essence(word);
    size_t score = distance(wanted, candidate);
    if (candidate.starts_with(wanted)) score = std::min<size_t>(score, 1);
    if (score > best) continue;
    if (score < best) names.clear();
    best = score;
    names += (names.empty() ? "'" : " or '") + word + "'";
  }
  return names.empty() ? "" : "did you mean " + names + "?";
}

}  // namespace fosterfs
