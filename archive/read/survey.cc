#include "archive/read/survey.h"

#include <set>

#include "archive/read/damage_notes.h"
#include "archive/read/tiling.h"

namespace fosterfs::archive {
namespace {

constexpr int kMaxListings = 1000;

// A file that overlaps a gap may hold the only copy of something, so it stays.
std::vector<std::string> litter_among(const std::vector<PartName>& names, const Runs& runs) {
  const std::vector<std::string> files = files_of(runs);
  const std::set<std::string> used(files.begin(), files.end());
  Runs incomplete;
  std::ranges::copy_if(runs, std::back_inserter(incomplete), &Run::is_damaged);
  std::vector<std::string> litter;
  for (const PartName& name : names) {
    const auto overlaps = [&](const RunPtr& run) {
      return run->begin() < name.end && name.begin < run->end();
    };
    if (!used.contains(name.to_string()) && std::ranges::none_of(incomplete, overlaps)) {
      litter.push_back(name.to_string());
    }
  }
  return litter;
}

Survey interpret(Storage& storage, const std::vector<std::string>& listing) {
  Survey found;
  Lsn finished = Lsn::max();
  for (const std::string& text : listing) {
    found.has_marks = found.has_marks || is_marks_file(text);
    if (const std::optional<PartName> part = parse_damage_note(text)) {
      if (std::ranges::binary_search(listing, part->to_string())) {
        found.damage_notes.insert(text);
      } else {
        found.litter.push_back(text);
      }
    }
    if (const std::optional<Lsn> lsn = parse_unfinished(text)) {
      finished = std::min(finished, *lsn);
      found.unfinished_flags.push_back(text);
    }
  }

  // The list is sorted, and a name's fields have fixed widths, so each group is in page order.
  Stock stock{.damage_notes = found.damage_notes};
  std::vector<PartName> names;
  for (const std::string& text : listing) {
    const std::optional<PartName> name = PartName::parse(text);
    if (!name) continue;
    if (name->volume_tag != volume_tag(storage.volume)) {
      found.foreign.push_back(text);
    } else if (name->kind == PartKind::kSpill) {
      found.litter.push_back(text);
    } else if (name->end > finished) {
      found.unfinished.push_back(text);
    } else {
      names.push_back(*name);
      storage.last_generation = std::max<uint64_t>(storage.last_generation, name->generation);
      auto& group = name->kind == PartKind::kBase ? stock.bases[name->generation]
                                                  : stock.runs[{name->begin, name->end}];
      if (group.empty() || group.front().end == name->end) group.push_back(*name);
    }
  }
  found.runs = tile(storage, stock);
  std::ranges::move(litter_among(names, found.runs), std::back_inserter(found.litter));
  return found;
}

}  // namespace

Survey survey(Storage& storage) { return interpret(storage, storage.store.list()); }

// A listing is no snapshot: it can miss both a file and its replacement. The next one then differs.
Survey pinned_survey(Storage& storage) {
  std::vector<std::string> listing = storage.store.list();
  for (int attempt = 0; attempt < kMaxListings; ++attempt) {
    Survey found = interpret(storage, listing);
    found.pin = storage.store.pin(files_of(found.runs));
    const std::vector<std::string> before = std::exchange(listing, storage.store.list());
    if (found.pin && listing == before) return found;
  }
  fail(EBUSY, "{} changes too fast to be opened; try again", storage.store.path());
}

}  // namespace fosterfs::archive
