// A crash can leave overlapping runs: a merge's inputs beside some or all of its output, or a run
// whose publication seemed to fail beside its successors. All are copies of the same log, so any
// that tile it will do. The finest tiling wins: while all of a merge's inputs exist, its output may
// not have been verified.
#include "archive/survey.h"

#include <map>
#include <ranges>
#include <set>

#include "wal/block_source.h"

namespace fosterfs::archive {
namespace {

constexpr int kMaxListings = 1000;

PartPtr missing_part(Storage& storage, Lsn begin, Lsn end, PageId first, PageId limit) {
  const PartName range{.begin = begin, .end = end, .first = first, .limit = limit};
  return std::make_shared<const Part>(storage, range, Part::Missing());
}

// Tiles the page ids with the parts of one LSN range, which are sorted by their first page. Two
// attempts at a merge may have cut it differently.
RunPtr assemble(Storage& storage, const std::vector<PartName>& names) {
  std::map<PageId, const PartName*> best;  // by first page
  std::set<PageId> leads_to_end{PageId::max()};
  for (const PartName& name : std::views::reverse(names)) {
    if (leads_to_end.contains(name.first)) continue;
    best[name.first] = &name;
    if (leads_to_end.contains(name.limit)) leads_to_end.insert(name.first);
  }

  Run run;
  for (PageId page; page != PageId::max(); page = run.parts.back()->name().limit) {
    const auto next = best.lower_bound(page);
    const PageId found = next == best.end() ? PageId::max() : next->first;
    run.parts.push_back(found == page
                            ? std::make_shared<const Part>(storage, *next->second)
                            : missing_part(storage, names[0].begin, names[0].end, page, found));
  }
  return std::make_shared<const Run>(std::move(run));
}

// The best way found so far from the first LSN to some boundary.
struct Route {
  // In order of importance, and less is better.
  struct Cost {
    uint64_t incomplete = 0;  // LSNs that are in no run with all its parts
    uint64_t absent = 0;      // LSNs that are in no run at all
    int64_t minus_runs = 0;
    auto operator<=>(const Cost&) const = default;
  };

  std::optional<Cost> cost;
  Lsn from;
  RunPtr run;  // of the last leg; null for a gap

  void offer(Cost before, Lsn begin, Lsn end, const RunPtr& leg) {
    if (!leg || leg->is_damaged()) before.incomplete += end - begin;
    if (leg) {
      --before.minus_runs;
    } else {
      before.absent += end - begin;
    }
    if (!cost || before < *cost) *this = {before, begin, leg};
  }
};

// The candidates are sorted by their first LSN.
Runs choose(Storage& storage, const Runs& candidates) {
  std::map<Lsn, Route> routes{{wal::kFirstLsn, {.cost = Route::Cost()}}};
  for (const RunPtr& run : candidates) {
    routes.try_emplace(run->begin());
    routes.try_emplace(run->end());
  }
  auto candidate = candidates.begin();
  for (auto here = routes.begin(), next = std::next(here); next != routes.end(); here = next++) {
    const Route::Cost cost = here->second.cost.value_or(Route::Cost());
    next->second.offer(cost, here->first, next->first, nullptr);
    for (; candidate != candidates.end() && (*candidate)->begin() == here->first; ++candidate) {
      routes[(*candidate)->end()].offer(cost, here->first, (*candidate)->end(), *candidate);
    }
  }

  Runs runs;
  for (Lsn end = routes.rbegin()->first; end != wal::kFirstLsn; end = routes[end].from) {
    const Route& route = routes[end];
    runs.push_back(route.run ? route.run
                             : std::make_shared<const Run>(Run{{missing_part(
                                   storage, route.from, end, PageId(), PageId::max())}}));
  }
  std::ranges::reverse(runs);
  return runs;
}

// A file that overlaps a gap may hold the only copy of something, so it stays.
bool is_litter(const PartName& name, const Runs& runs, const std::vector<bool>& complete) {
  const auto first = std::ranges::partition_point(
      runs, [&](const RunPtr& run) { return run->end() <= name.begin; });
  for (auto i = static_cast<size_t>(first - runs.begin());
       i < runs.size() && runs[i]->begin() < name.end; ++i) {
    if (!complete[i] || runs[i]->part_for(name.first).name() == name) return false;
  }
  return true;
}

Survey interpret(Storage& storage, const std::vector<std::string>& listing) {
  Survey found;
  const uint32_t tag = volume_tag(storage.volume);
  // The list is sorted, and a name's fields have fixed widths, so each group is in page order.
  std::map<std::pair<Lsn, Lsn>, std::vector<PartName>> groups;
  for (const std::string& text : listing) {
    const std::optional<PartName> name = PartName::parse(text);
    if (!name) continue;
    if (name->volume_tag == tag) {
      groups[{name->begin, name->end}].push_back(*name);
    } else {
      found.foreign.push_back(text);
    }
  }

  Runs candidates;
  for (const auto& [range, names] : groups) candidates.push_back(assemble(storage, names));
  found.runs = choose(storage, candidates);

  std::vector<bool> complete;
  for (const RunPtr& run : found.runs) complete.push_back(!run->is_damaged());
  for (const auto& [range, names] : groups) {
    for (const PartName& name : names) {
      if (is_litter(name, found.runs, complete)) found.litter.push_back(name.to_string());
    }
  }
  return found;
}

std::vector<std::string> files_of(const Runs& runs) {
  std::vector<std::string> names;
  for (const RunPtr& run : runs) {
    for (const PartPtr& part : run->parts) {
      if (!part->is_damaged()) names.push_back(part->name().to_string());
    }
  }
  return names;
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
