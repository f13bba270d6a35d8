#include "src/member/features.h"

#include <algorithm>
#include <array>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// Each row also has one in docs/format.md. No number is ever given a second meaning.
constexpr std::array<NamedFeature, 0> kKnown{};

constexpr Features kAllReadOnlyCompatible((uint64_t{1} << Features::kPerKind) - 1);

std::string name_of(unsigned bit, FeatureTable known) {
  const auto row = std::ranges::find(known, Features(uint64_t{1} << bit), &NamedFeature::feature);
  if (row != known.end()) return std::string(row->name);
  return fmt::format("{}-{}", bit < Features::kPerKind ? "read-only-compatible" : "incompatible",
                     bit % Features::kPerKind);
}

std::string list_unknown(Features unknown) {
  std::string list;
  for (const std::string& name : feature_names(unknown, {})) {
    list += (list.empty() ? "" : ", ") + name;
  }
  return list;
}

}  // namespace

FeatureTable known_features() { return kKnown; }

Features all_features(FeatureTable known) {
  Features all;
  for (const NamedFeature& row : known) all = all | row.feature;
  return all;
}

std::vector<std::string> feature_names(Features features, FeatureTable known) {
  std::vector<std::string> names;
  for (unsigned bit = 0; bit < 2 * Features::kPerKind; ++bit) {
    if (features.contains(Features(uint64_t{1} << bit))) names.push_back(name_of(bit, known));
  }
  return names;
}

void require_readable(Features features, FeatureTable known) {
  const Features unknown = features.without(all_features(known)).without(kAllReadOnlyCompatible);
  if (unknown.empty()) return;
  fail(ENOTSUP, "it uses features that this release does not know ({}); upgrade fosterfs",
       list_unknown(unknown));
}

void require_writable(Features features, const std::string& path, FeatureTable known) {
  const Features unknown = features.without(all_features(known));
  if (unknown.empty()) return;
  fail(ENOTSUP,
       "{} uses features that this release can read but not write ({}); upgrade fosterfs, or only "
       "read it, as with mount -o ro",
       path, list_unknown(unknown));
}

}  // namespace fosterfs
