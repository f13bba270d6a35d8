// A crash can leave overlapping files: the inputs of a merge or a fold beside some or all of its
// output, or a run whose publication seemed to fail beside its successors. All stem from the same
// log, so any that tile it will do. Inputs win: while they all exist, the output may not have been
// verified. Those that are known to be damaged do not.
#include "archive/read/tiling.h"

#include <ranges>
#include <set>

#include "archive/read/damage_notes.h"

namespace fosterfs::archive {
namespace {

// The pages from `floor` on, over the LSNs [begin, end).
struct Area {
  PageId floor;
  Lsn begin;
  Lsn end;
};

PageId top_of(const std::vector<PartName>& names) {
  return std::ranges::max(names, {}, &PartName::limit).limit;
}

PartPtr open_part(Storage& storage, const Stock& stock, const PartName& name) {
  PartPtr part = std::make_shared<const Part>(storage, name);
  if (stock.damage_notes.empty()) return part;
  if (const std::string note = damage_note_for(name); stock.damage_notes.contains(note)) {
    part->note_damage("it was found damaged earlier; if it is a good copy now, delete " + note);
  }
  return part;
}

// Tiles the pages [floor, ceiling) with the parts of one run or base. Two attempts at it may have
// divided it differently.
Run assemble(Storage& storage, const Stock& stock, const std::vector<PartName>& names, PageId floor,
             PageId ceiling) {
  std::map<PageId, const PartName*> best;  // by first page, or by the floor if that is higher
  std::set<PageId> leads_to_end{ceiling};
  for (const PartName& name : std::views::reverse(names)) {
    const PageId first = std::max(name.first, floor);
    if (name.limit <= floor || name.limit > ceiling || leads_to_end.contains(first)) continue;
    best[first] = &name;
    if (leads_to_end.contains(name.limit)) leads_to_end.insert(first);
  }

  Run run{.floor = floor, .ceiling = ceiling};
  for (PageId page = floor; page != ceiling; page = run.parts.back()->name().limit) {
    const auto next = best.lower_bound(page);
    PartName gap = names.front();
    gap.first = page;
    gap.limit = next == best.end() ? ceiling : next->first;
    gap.size = 0;
    run.parts.push_back(gap.limit == page
                            ? open_part(storage, stock, *next->second)
                            : std::make_shared<const Part>(storage, gap, Part::Missing()));
  }
  return run;
}

// The best way found so far from the area's first LSN to some boundary.
struct Route {
  // In order of importance, and less is better.
  struct Cost {
    uint64_t incomplete = 0;  // LSNs that are in no run with all its parts
    uint64_t damaged = 0;     // a gap costs every page, and damage only those in the bad blocks
    uint64_t absent = 0;      // LSNs that are in no run at all
    int64_t minus_runs = 0;
    auto operator<=>(const Cost&) const = default;
  };

  std::optional<Cost> cost;
  Lsn from;
  RunPtr run;  // of the last leg; null for a gap

  void offer(Cost before, Lsn begin, Lsn end, const RunPtr& leg) {
    if (!leg || leg->has_gap()) before.incomplete += end - begin;
    if (!leg || leg->is_damaged()) before.damaged += end - begin;
    if (leg) {
      --before.minus_runs;
    } else {
      before.absent += end - begin;
    }
    if (!cost || before < *cost) *this = {before, begin, leg};
  }
};

// Of the runs that tile the area, the finest.
Runs choose_runs(Storage& storage, const Stock& stock, const Area& area) {
  Runs candidates;
  std::map<Lsn, Route> routes{{area.begin, {.cost = Route::Cost()}}};
  routes.try_emplace(area.end);
  for (const auto& [range, names] : stock.runs) {
    if (range.first < area.begin || range.second > area.end) continue;
    candidates.push_back(
        std::make_shared<const Run>(assemble(storage, stock, names, area.floor, PageId::max())));
    routes.try_emplace(range.first);
    routes.try_emplace(range.second);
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
  for (Lsn end = area.end; end != area.begin; end = routes[end].from) {
    const Route& route = routes[end];
    runs.push_back(route.run ? route.run
                             : std::make_shared<const Run>(
                                   missing_run(storage, route.from, end).from(area.floor)));
  }
  std::ranges::reverse(runs);
  return runs;
}

bool is_complete(const Runs& runs) { return std::ranges::none_of(runs, &Run::is_damaged); }

// Tiles an area that starts at the first LSN, using only bases below that generation.
Runs choose(Storage& storage, const Stock& stock, const Area& area, uint64_t generation) {
  const auto after = stock.bases.lower_bound(generation);
  if (after == stock.bases.begin()) return choose_runs(storage, stock, area);
  const auto& [own, names] = *std::prev(after);
  const Lsn end = names.front().end;
  PageId ceiling = top_of(names);
  if (end > area.end || ceiling <= area.floor) return choose(storage, stock, area, own);

  // Only the last part that a fold wrote can be unverified.
  const PageId last = names.back().first;
  Runs rest = last <= area.floor ? choose(storage, stock, area, own)
                                 : choose(storage, stock, {last, area.begin, end}, own);
  if (is_complete(rest)) {
    if (last <= area.floor) return rest;
    ceiling = last;
  } else if (ceiling == PageId::max()) {
    rest.clear();
  } else {
    rest = choose(storage, stock, {ceiling, area.begin, end}, own);
  }

  Runs runs{std::make_shared<const Run>(assemble(storage, stock, names, area.floor, ceiling))};
  std::ranges::copy(rest, std::back_inserter(runs));
  std::ranges::copy(choose_runs(storage, stock, {area.floor, end, area.end}),
                    std::back_inserter(runs));
  return runs;
}

}  // namespace

Runs tile(Storage& storage, const Stock& stock) {
  Area all{PageId(), wal::kFirstLsn, wal::kFirstLsn};
  for (const auto& [range, names] : stock.runs) all.end = std::max(all.end, range.second);
  for (const auto& [generation, names] : stock.bases) all.end = std::max(all.end, names[0].end);
  return choose(storage, stock, all, ~uint64_t{0});
}

}  // namespace fosterfs::archive
