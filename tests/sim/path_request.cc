#include "tests/sim/path_request.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <set>

#include "fs/posix/records.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using testing::Dice;
using testing::Model;
using Place = Model::Place;

constexpr uint64_t kExtentBytes = posix::Extent::kPages * kPageSize;
constexpr uint64_t kScatteredExtents = 70;
constexpr int kFilledNames = 30;

PathRequest::Path pick_path(Dice& dice) {
  PathRequest::Path path(1 + dice.below(5) / 2);
  for (std::string& name : path) name = std::string(1, static_cast<char>('a' + dice.below(3)));
  // So that most paths exist: the last letters are mostly files.
  if (dice.below(3) > 0) path.back() = std::string(1, static_cast<char>('x' + dice.below(3)));
  return path;
}

struct RealSide {
  InodeId held(InodeId id) const {
    fs.forget(id, 1);
    return id;
  }
  std::optional<InodeId> find(const Place& at) const {
    const auto found = fs.lookup(at.directory, at.name);
    return found ? std::optional(held(found->inode)) : std::nullopt;
  }
  uint32_t mode(InodeId id) const { return fs.getattr(id).mode; }
  void create(const Place& at, uint32_t mode) const {
    made.push_back(held(S_ISDIR(mode) ? fs.mkdir(at.directory, at.name, mode, {}).inode
                                      : fs.mknod(at.directory, at.name, mode, {}).inode));
  }
  void remove(const Place& at, bool directory) const {
    directory ? fs.rmdir(at.directory, at.name) : fs.unlink(at.directory, at.name);
  }
  void rename(const Place& from, const Place& to, RenameMode mode) const {
    fs.rename(from.directory, from.name, to.directory, to.name, {mode});
  }
  void link(InodeId id, const Place& at) const { held(fs.link(id, at.directory, at.name).inode); }
  void set_xattr(InodeId id, const Bytes& value) const { fs.setxattr(id, "user.a", value); }
  std::string describe(InodeId id) const { return testing::describe(fs, id); }
  std::set<std::string> list(InodeId id) const {
    std::set<std::string> names;
    fs.readdir(id, {},
               [&](const DirectoryEntry& entry) { return names.emplace(entry.name).second; });
    names.erase(".");
    names.erase("..");
    return names;
  }

  FileSystem& fs;
  std::vector<InodeId>& made;
};

struct ModelSide {
  std::optional<InodeId> find(const Place& at) const {
    const auto found = fs.lookup(at);
    if (found) fs.forget(*found, 1);
    return found;
  }
  uint32_t mode(InodeId id) const { return fs.nodes().at(id).mode; }
  void create(const Place& at, uint32_t mode) {
    const InodeId id = used < made.size() ? made[used] : InodeId::max();
    fs.create(at, id, mode, {});
    fs.forget(id, 1);
    ++used;
  }
  void remove(const Place& at, bool directory) const { fs.remove(at, directory); }
  void rename(const Place& from, const Place& to, RenameMode mode) const {
    fs.rename(from, to, {mode}, {});
  }
  void link(InodeId id, const Place& at) const {
    fs.link(id, at);
    fs.forget(id, 1);
  }
  void set_xattr(InodeId id, const Bytes& value) const { fs.setxattr(id, "user.a", value); }
  std::string describe(InodeId id) const { return fs.describe(id); }
  std::set<std::string> list(InodeId id) const {
    std::set<std::string> names;
    for (const auto& entry : fs.nodes().at(id).entries) names.insert(entry.first);
    return names;
  }

  Model& fs;
  const std::vector<InodeId>& made;
  size_t used = 0;
};

template <typename Side>
InodeId inode_at(Side& side, const Place& place) {
  const std::optional<InodeId> found = side.find(place);
  if (!found) fail(ENOENT, "no such name");
  return *found;
}

template <typename Side>
Place place_of(Side& side, const PathRequest::Path& path) {
  Place place{kRootInode, path.front()};
  for (size_t i = 1; i < path.size(); ++i) place = {inode_at(side, place), path[i]};
  if (!S_ISDIR(side.mode(place.directory))) fail(ENOTDIR, "no directory");
  return place;
}

}  // namespace

PathRequest::PathRequest(Dice& dice)
    : kind_(static_cast<Kind>(dice.below(static_cast<uint64_t>(Kind::kCount)))),
      path_(pick_path(dice)),
      other_(pick_path(dice)),
      offset_(dice.below(dice.below(2) == 0 ? 3000 : 3 * kExtentBytes)),
      bytes_(1 + dice.below(dice.below(2) == 0 ? 500 : 40'000),
             static_cast<uint8_t>(1 + dice.below(255))) {
  if (dice.below(3) == 0) kind_ = dice.below(2) == 0 ? Kind::kWrite : Kind::kCreate;
  if (kind_ == Kind::kCreate && path_.back() < "x") kind_ = Kind::kMkdir;
}

template <typename Side>
void PathRequest::fill(Side& side, InodeId directory) const {
  for (int i = 0; i < kFilledNames; ++i) {
    const Place place{directory, fmt::format("{}{}", offset_ % 2, i)};
    side.find(place) ? side.remove(place, false) : side.create(place, S_IFREG | 0600);
  }
}

template <typename Side>
std::string PathRequest::run_on(Side& side) const {
  const Place place = place_of(side, path_);
  const auto inode = [&] { return inode_at(side, place); };
  switch (kind_) {
    case Kind::kCreate:
    case Kind::kMkdir:
      side.create(place, (kind_ == Kind::kMkdir ? S_IFDIR : S_IFREG) | 0700);
      break;
    case Kind::kUnlink:
    case Kind::kRmdir:
      side.remove(place, kind_ == Kind::kRmdir);
      break;
    case Kind::kRename:
    case Kind::kExchange:
      side.rename(place, place_of(side, other_),
                  kind_ == Kind::kRename ? RenameMode::kReplace : RenameMode::kExchange);
      break;
    case Kind::kLink: {
      const InodeId id = inode();
      side.link(id, place_of(side, other_));
      break;
    }
    case Kind::kWrite:
      side.fs.write(inode(), offset_, bytes_);
      break;
    case Kind::kScatter:
      for (uint64_t i = 0; i < kScatteredExtents; ++i)
        side.fs.write(inode(), i * kExtentBytes + offset_ % kPageSize, ByteView(bytes_).first(1));
      break;
    case Kind::kTruncate:
      side.fs.setattr(inode(), {.size = offset_});
      break;
    case Kind::kPunch:
      side.fs.fallocate(inode(), offset_, bytes_.size() * 8, {FallocateMode::kPunch});
      break;
    case Kind::kChmod:
      side.fs.setattr(inode(), {.mode = static_cast<uint32_t>(offset_ % 0777)});
      break;
    case Kind::kXattr:
      side.set_xattr(inode(), Bytes(bytes_.size() % 4000, bytes_.front()));
      break;
    case Kind::kRead:
      // The counts of a directory are settled at the commit.
      return S_ISDIR(side.mode(inode())) ? std::to_string(side.mode(inode()))
                                         : without_times(side.describe(inode()));
    case Kind::kList:
      return fmt::format("{}", fmt::join(side.list(place.directory), " "));
    default:
      fill(side, place.directory);
  }
  return "done";
}

std::string PathRequest::run(FileSystem& fs) {
  RealSide side{fs, made_};
  std::string result;
  const int code = testing::error_of([&] { result = run_on(side); }).code();
  return code == 0 ? result : fmt::format("errno {}", code);
}

std::string PathRequest::run(Model& model) const {
  ModelSide side{model, made_};
  std::string result;
  const int code = testing::error_of([&] { result = run_on(side); }).code();
  return code == 0 ? result : fmt::format("errno {}", code);
}

std::string PathRequest::text() const {
  return fmt::format("kind {} /{} /{} at {} size {}", static_cast<int>(kind_),
                     fmt::join(path_, "/"), fmt::join(other_, "/"), offset_, bytes_.size());
}

std::string without_times(const std::string& description) {
  std::string kept;
  size_t from = 0;
  for (size_t at = 0; (at = description.find(" mtime ", from)) != std::string::npos;) {
    kept.append(description, from, at - from);
    from = description.find(" content ", at);
  }
  return kept.append(description, from);
}

}  // namespace fosterfs::sim
