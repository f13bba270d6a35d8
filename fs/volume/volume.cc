#include "fs/volume/volume.h"

#include <absl/cleanup/cleanup.h>

#include "fs/engine/structure_check.h"
#include "fs/engine/verifier.h"
#include "fs/volume/describe.h"

namespace fosterfs {
namespace {

void mend_archive(VolumeParts& engine) {
  while (engine.archive.is_whole() && engine.archive_filler.step()) {
  }
}

// Reads all of the archive, and mends what that finds while the data device is still there.
void make_sure_of_archive(VolumeParts& engine) {
  try {
    engine.keeper.archive_all();
    const auto archive = engine.archive.require();
    archive::Verification progress;
    while (with_retries(engine.clock, [&] { return archive->verify_step(progress); })) {
    }
    mend_archive(engine);
  } catch (const Error& error) {
    engine.log.require_writable();
    fail(EBUSY, "the data device may hold the only good copy, as the archive is in doubt: {}",
         error.what());
  }
}

// What the operator asks is decided on a fresh look at the archive.
Action permit(VolumeParts& engine, MemberEvent event) {
  engine.archive.probe();
  return engine.arbiter.permit(event);
}

}  // namespace

struct Volume::Parts {
  Parts(Members members, const VolumeOptions& options, const Runtime& runtime)
      : engine(std::move(members), options, runtime),
        background(engine, runtime),
        read_only(options.read_only),
        find_refs(options.find_refs) {}

  VolumeParts engine;
  Verifier verifier{engine.context, engine.reader, engine.store};
  Background background;
  const bool read_only;
  const RefFinder find_refs;
};

Volume::Volume(Members members, const VolumeOptions& options, const Runtime& runtime)
    : parts_(std::make_unique<Parts>(std::move(members), options, runtime)) {
  VolumeParts& engine = parts_->engine;
  if (options.read_only) {
    engine.data.probe();
  } else {
    engine.start(parts_->background);
  }
  engine.store.space().load(engine.membership.current().counting_since);
  // The mount may have returned from a smaller successor to the former device.
  engine.store.space().resize(engine.data.pages());
  try {
    if (!engine.as_of) engine.budget.measure();
    if (engine.log.writable()) engine.host_room.measure();
  } catch (const Error& error) {
    engine.events.report(Severity::kWarning, error.what());  // the jobs try again
  }
  if (options.eager_recovery && !options.read_only) {
    while (engine.restart.redo_some()) {
    }
  }
  parts_->background.start(options.read_only);
}

Volume::~Volume() = default;

Store& Volume::store() { return parts_->engine.store; }

History& Volume::history() { return parts_->engine.history; }

Verifier& Volume::verifier() { return parts_->verifier; }

VolumeStatus Volume::status() const { return describe(parts_->engine, parts_->background); }

uint64_t Volume::pages_repaired() const { return count_repairs(parts_->engine); }

bool Volume::is_restoring() const {
  return parts_->engine.data.status().state == MemberState::kRestoring;
}

void Volume::mend_superblocks() {
  VolumeParts& engine = parts_->engine;
  engine.log.require_writable();
  engine.probe_log();
  engine.data.probe();
  engine.log.require_writable();
}

bool Volume::verify_archive(archive::Verification& progress) const {
  const auto archive = parts_->engine.archive.get();
  return archive && parts_->engine.archive.is_whole() && archive->verify_step(progress);
}

void Volume::sync() {
  if (parts_->read_only) return;
  VolumeParts& engine = parts_->engine;
  engine.log.flush_all();
  if (!engine.archive.get()) {
    fail(EIO, "the changes are durable, but not archived: {}", engine.archive.problem());
  }
  engine.keeper.archive_all();
}

void Volume::fail_data(const std::string& reason) {
  VolumeParts& engine = parts_->engine;
  engine.log.require_writable();
  if (permit(engine, MemberEvent::kFailData) == Action::kVerifyFirst) make_sure_of_archive(engine);
  engine.data.fail(reason);
}

void Volume::replace_data(std::shared_ptr<Device> device) {
  VolumeParts& engine = parts_->engine;
  const Action action = permit(engine, MemberEvent::kReplaceData);
  FreeSpace& space = engine.store.space();
  const SpaceUsage usage = space.usage();
  // A successor that cannot be filled would stop the writes of a volume that has no need to hurry.
  if (const uint64_t used = (usage.total_pages - usage.free_pages) * kPageSize;
      action == Action::kCopyAcross && device->room() < used) {
    fail(ENOSPC, "the disk of {} has room for {} bytes, but the volume uses {}; choose another",
         device->path(), device->room(), used);
  }
  const uint64_t before = engine.data.pages();
  const uint64_t pages = std::min(before, device->size() / kPageSize);
  const uint64_t needed = space.resize(std::max(pages, kMinDataBytes / kPageSize));
  try {
    if (needed > pages) {
      fail(EINVAL, "{} is too small: it holds {} bytes but the pages in use need {}",
           device->path(), device->size(), needed * kPageSize);
    }
    engine.log.flush_all();  // the pages beyond stay free after a crash
    engine.data.replace(std::move(device), pages, [&] { return space.high_water(); });
  } catch (const Error&) {
    space.resize(before);
    throw;
  }
  parts_->background.wake_all();
}

void Volume::replace_log(const std::shared_ptr<Device>& device, const LogReplacement& which) {
  VolumeParts& engine = parts_->engine;
  // Even a failure may come after the log has resumed.
  const absl::Cleanup wake = [&] { parts_->background.wake_all(); };
  engine.log_replacer.replace(device, which);
  engine.data.probe();
  engine.events.report(Severity::kInfo, fmt::format("{} now holds the log", device->path()));
}

void Volume::replace_archive(std::shared_ptr<FileStore> store) {
  VolumeParts& engine = parts_->engine;
  FOSTERFS_CHECK(engine.archive_filler.is_able());
  // Mended, it can move with its history, and with any page that the data device has lost. A move
  // reads all of it, and so may fail at damage that the archive must then find for itself.
  const auto move = [&](void (*prepare)(VolumeParts&)) {
    try {
      if (engine.archive.is_whole()) prepare(engine);
    } catch (const Error&) {
      engine.log.require_writable();
    }
    return engine.archive.move_to(store);
  };
  if (!move(mend_archive) && !move(make_sure_of_archive)) {
    // Beforehand, since the old archive is out of reach after a restart.
    if (permit(engine, MemberEvent::kReplaceArchive) == Action::kVerifyFirst) {
      parts_->verifier.mend_device(parts_->find_refs);
    }
    engine.archive.replace(std::move(store));
  }
  engine.data.probe();
  parts_->background.wake_all();
}

uint64_t Volume::prepare_data_replace() {
  permit(parts_->engine, MemberEvent::kReplaceData);
  try {
    return std::max(parts_->engine.store.space().end_of_use() * kPageSize, kMinDataBytes);
  } catch (const Error&) {
    return parts_->engine.data.pages() * kPageSize;  // a lost bitmap only rules out shrinking
  }
}

uint64_t Volume::prepare_log_replace(const LogReplacement& which) {
  return parts_->engine.log_replacer.prepare(which);
}

void Volume::cancel_replace() {
  constexpr const char* kReason = "its replace was cancelled";
  VolumeParts& engine = parts_->engine;
  if (engine.data.cancel_replace(kReason)) {
    engine.store.space().resize(engine.data.pages());
    return;
  }
  if (engine.archive.state() == MemberState::kRestoring) return engine.archive.give_up(kReason);
  fail(ESRCH, "no replace is under way");
}

void Volume::grow(uint64_t bytes) {
  VolumeParts& engine = parts_->engine;
  engine.data.grow(bytes);
  engine.store.space().resize(engine.data.pages());
}

std::vector<std::string> Volume::upgrade_format(FeatureTable known) {
  VolumeParts& engine = parts_->engine;
  const Features lacking = all_features(known).without(engine.membership.current().features);
  engine.use_features(all_features(known));
  return feature_names(lacking, known);
}

const Clock& Volume::clock() const { return parts_->engine.clock; }

void Volume::check_structure(StructureObserver& observer) {
  fosterfs::check_structure(parts_->engine.store, observer);
}

void Volume::close() {
  parts_->background.stop();
  if (parts_->read_only) return;
  try {
    parts_->engine.quiesce();
  } catch (const Error&) {
    parts_->engine.log_replacer.rescue();
    throw;
  }
}

}  // namespace fosterfs
