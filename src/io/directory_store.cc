#include "src/io/directory_store.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#include <array>
#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>

#include "src/base/aligned_buffer.h"
#include "src/base/checksum.h"
#include "src/base/error.h"
#include "src/io/file_util.h"
#include "src/io/space_reserve.h"
#include "src/io/timed_store.h"

namespace fosterfs {
namespace {

namespace filesystem = boost::filesystem;

constexpr std::string_view kDraftPrefix = ".draft-";

// An open directory, shared by a store and its drafts.
class Directory {
 public:
  Directory(std::string path, FileDescriptor file)
      : path_(std::move(path)), file_(std::move(file)) {
    boost::system::error_code error;
    absolute_ = filesystem::absolute(path_, error);
    if (error) fail(error.value(), "cannot locate {}: {}", path_, error.message());
    if (fstat(fd(), &identity_) != 0) fail_errno("cannot examine {}", path_);
  }

  const std::string& path() const { return path_; }
  int fd() const { return file_.get(); }
  SpaceReserve& reserve() const { return reserve_; }
  std::string path_of(const std::string& name) const {
    return (filesystem::path(path_) / name).string();
  }

  // Files in a directory that is no longer at its path would be lost to the next mount.
  void check_present() const {
    struct stat now{};
    const bool found = stat(absolute_.c_str(), &now) == 0;
    if (!found && errno != ENOENT && errno != ENOTDIR) fail_errno("cannot examine {}", path_);
    if (!found || now.st_dev != identity_.st_dev || now.st_ino != identity_.st_ino) {
      fail(ENODEV, "{} is gone: it was deleted, moved or unmounted", path_);
    }
  }

  void check_name(const std::string& name) const {
    if (name.empty() || name.front() == '.' ||
        name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
      fail(EINVAL, "'{}' cannot be the name of a file in {}", name, path_);
    }
  }

  // Sorted, and with the hidden ones.
  std::vector<std::string> regular_files() const {
    std::vector<std::string> names;
    boost::system::error_code error;
    for (filesystem::directory_iterator entry(absolute_, error), end; !error && entry != end;
         entry.increment(error)) {
      const filesystem::file_type type = entry->status(error).type();
      if (type == filesystem::regular_file) names.push_back(entry->path().filename().string());
      if (type == filesystem::status_error) break;
      error.clear();  // a file that has just been removed is no fault
    }
    check_present();
    if (error) fail(error.value(), "cannot list {}: {}", path_, error.message());
    std::sort(names.begin(), names.end());
    return names;
  }

  void remove(const std::string& name) const {
    if (unlinkat(fd(), name.c_str(), 0) != 0 && errno != ENOENT) {
      fail_errno("cannot remove {}", path_of(name));
    }
  }

  void flush() const {
    if (fsync(fd()) != 0) fail_errno("cannot flush {}", path_);
  }

 private:
  const std::string path_;
  const FileDescriptor file_;
  filesystem::path absolute_;  // since a daemon changes its working directory
  struct stat identity_{};
  mutable SpaceReserve reserve_{file_.get()};
};

class PublishedFile final : public CachedFile {
 public:
  // O_NONBLOCK, lest a FIFO of that name hold up the open.
  PublishedFile(const Directory& directory, const std::string& name)
      : path_(directory.path_of(name)),
        file_(openat(directory.fd(), name.c_str(), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)) {
    struct stat status{};
    if (!file_ || fstat(file_.get(), &status) != 0) fail_errno("cannot open {}", path_);
    if (!S_ISREG(status.st_mode)) fail(EINVAL, "{} is not a regular file", path_);
    size_ = static_cast<uint64_t>(status.st_size);
  }

  uint64_t size() const override { return size_; }

  void read(uint64_t offset, MutableBytes into) const override {
    if (offset > size_ || into.size() > size_ - offset) {
      fail(kDamaged, "{} ends before the {} bytes at offset {}", path_, into.size(), offset);
    }
    while (!into.empty()) {
      const ssize_t count =
          pread(file_.get(), into.data(), into.size(), static_cast<off_t>(offset));
      if (count < 0 && errno == EINTR) continue;
      if (count < 0) fail_errno("cannot read {} at offset {}", path_, offset);
      if (count == 0) fail(kDamaged, "{} was cut short, before offset {}", path_, offset);
      into = into.subspan(static_cast<size_t>(count));
      offset += static_cast<uint64_t>(count);
    }
  }

  bool read_cached(uint64_t offset, MutableBytes into) const override {
    const iovec buffer{into.data(), into.size()};
    return offset < size_ && preadv2(file_.get(), &buffer, 1, static_cast<off_t>(offset),
                                     RWF_NOWAIT) == std::ssize(into);
  }

  Bytes read_uncached(size_t limit) const {
    const size_t size = std::min<uint64_t>(size_, limit);
    if (size == 0) return {};
    const AlignedBuffer buffer(round_up(size, kPageSize));
    if (fcntl(file_.get(), F_SETFL, O_DIRECT) == 0) {
      const ssize_t count = pread(file_.get(), buffer.data(), buffer.size(), 0);
      if (count >= static_cast<ssize_t>(size)) return to_bytes(buffer.bytes().first(size));
      if (count < 0 && errno != EINVAL && errno != EINTR) fail_errno("cannot read {}", path_);
      if (fcntl(file_.get(), F_SETFL, 0) != 0) fail_errno("cannot read {}", path_);
    }
    // A file system without direct I/O may still drop what it has cached.
    posix_fadvise(file_.get(), 0, 0, POSIX_FADV_DONTNEED);
    Bytes bytes(size);
    read(0, bytes);
    return bytes;
  }

 private:
  const std::string path_;
  const FileDescriptor file_;
  uint64_t size_ = 0;
};

class Draft final : public FileDraft {
 public:
  explicit Draft(std::shared_ptr<const Directory> directory)
      : directory_(std::move(directory)),
        name_(fmt::format("{}{:016x}", kDraftPrefix, random_number())),
        writer_(create_file(), directory_->path_of(name_), &directory_->reserve()) {}

  ~Draft() override {
    if (!renamed_) unlinkat(directory_->fd(), name_.c_str(), 0);
  }

  void append(ByteView bytes) override {
    begin_step();
    writer_.append(bytes);
    usable_ = true;
  }

 private:
  void flush_content() override {
    begin_step();
    writer_.finish();
  }

  void set_name(const std::string& name) override {
    directory_->check_name(name);
    directory_->check_present();
    while (renameat(directory_->fd(), name_.c_str(), directory_->fd(), name.c_str()) != 0) {
      if (directory_->reserve().give_up_piece(errno)) continue;
      fail_errno("cannot publish {}", directory_->path_of(name));
    }
    renamed_ = true;
  }

  void flush_name() override { directory_->flush(); }

  FileDescriptor create_file() const {
    constexpr int kFlags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    do {
      FileDescriptor file(openat(directory_->fd(), name_.c_str(), kFlags, 0600));
      if (file) return file;
    } while (directory_->reserve().give_up_piece(errno));
    fail_errno("cannot create a file in {}", directory_->path());
  }

  // A step that throws leaves the draft unusable, so that a file with a gap is never published.
  void begin_step() {
    if (!std::exchange(usable_, false)) {
      fail(EIO, "{} has already failed, or been published", directory_->path_of(name_));
    }
  }

  const std::shared_ptr<const Directory> directory_;
  const std::string name_;
  PacedWriter writer_;
  bool usable_ = true;
  bool renamed_ = false;
};

// Says what its holder is doing with a name, by a lock on one byte of the directory. Such a lock
// needs no right to write and dies with its process, but can only be shared. So a reader and a
// remover each raise their own flag and then look for the other's, and at most one goes on.
class Flags final : public FilePin {
 public:
  enum class Purpose : uint8_t { kRead, kRemove };

  explicit Flags(const Directory& directory)
      : path_(directory.path()),
        file_(openat(directory.fd(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
    if (!file_) fail_errno("cannot open the directory {}", path_);
  }

  // Returns false if someone has the opposite purpose.
  bool raise(const std::string& name, Purpose purpose) const {
    const auto pair = static_cast<off_t>((checksum(as_bytes(name)) >> 3U) * 2);
    const off_t own = purpose == Purpose::kRead ? 0 : 1;
    control(F_OFD_SETLK, F_RDLCK, pair + own);
    return control(F_OFD_GETLK, F_WRLCK, pair + 1 - own) == F_UNLCK;
  }

 private:
  int control(int command, int16_t type, off_t byte) const {
    struct flock lock{.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    if (fcntl(file_.get(), command, &lock) != 0) fail_errno("cannot lock a file in {}", path_);
    return lock.l_type;
  }

  const std::string path_;
  const FileDescriptor file_;
};

class DirectoryStore final : public FileStore {
 public:
  DirectoryStore(const std::string& path, FileDescriptor file, bool read_only)
      : directory_(std::make_shared<Directory>(path, std::move(file))), read_only_(read_only) {}

  const std::string& path() const override { return directory_->path(); }

  std::vector<std::string> list() override {
    std::vector<std::string> names = directory_->regular_files();
    std::erase_if(names, [](const std::string& name) { return name.starts_with('.'); });
    return names;
  }

  std::unique_ptr<StoredFile> open(const std::string& name) override {
    directory_->check_name(name);
    directory_->check_present();
    return std::make_unique<PublishedFile>(*directory_, name);
  }

  std::unique_ptr<FileDraft> create() override {
    check_writable();
    return std::make_unique<Draft>(directory_);
  }

  std::vector<FileStatus> examine() override {
    std::vector<FileStatus> files;
    for (std::string& name : list()) {
      struct stat status{};
      if (fstatat(directory_->fd(), name.c_str(), &status, 0) != 0) {
        if (errno == ENOENT) continue;
        fail_errno("cannot examine {}", directory_->path_of(name));
      }
      const std::array<uint64_t, 3> traits{status.st_ino,
                                           static_cast<uint64_t>(status.st_mtim.tv_sec),
                                           static_cast<uint64_t>(status.st_mtim.tv_nsec)};
      files.push_back({std::move(name), static_cast<uint64_t>(status.st_size),
                       checksum({reinterpret_cast<const uint8_t*>(traits.data()), sizeof traits})});
    }
    return files;
  }

  Bytes read_uncached(const std::string& name, size_t limit) override {
    directory_->check_name(name);
    directory_->check_present();
    return PublishedFile(*directory_, name).read_uncached(limit);
  }

  uint64_t available() override {
    struct statvfs space{};
    if (fstatvfs(directory_->fd(), &space) != 0) fail_errno("cannot examine {}", path());
    // Some network file systems give no figures.
    if (space.f_blocks == 0) return ~uint64_t{0};
    return directory_->reserve().available(space);
  }

  uint64_t reserve() const override { return directory_->reserve().wanted(); }

  void keep_reserve() override {
    if (!read_only_) directory_->reserve().keep();
  }

  std::unique_ptr<FilePin> pin(const std::vector<std::string>& names) override {
    auto flags = std::make_unique<Flags>(*directory_);
    for (const std::string& name : names) {
      if (!flags->raise(name, Flags::Purpose::kRead)) return nullptr;
    }
    return flags;
  }

  void remove(const std::string& name) override {
    directory_->check_name(name);
    check_writable();
    const Flags flags(*directory_);
    if (!flags.raise(name, Flags::Purpose::kRemove)) {
      fail(EBUSY, "{} is being read", directory_->path_of(name));
    }
    directory_->remove(name);
  }

  void recover() override {
    check_writable();
    for (const std::string& name : directory_->regular_files()) {
      if (name.starts_with(kDraftPrefix)) directory_->remove(name);
    }
    directory_->flush();
  }

 private:
  void check_writable() const {
    if (read_only_) fail(EROFS, "{} is open for reading only", path());
    directory_->check_present();
  }

  const std::shared_ptr<const Directory> directory_;
  const bool read_only_;
};

void create_directory(const std::string& path) {
  if (mkdir(path.c_str(), 0700) == 0) {
    flush_parent_directory(path);
  } else if (errno != EEXIST) {
    fail_errno("cannot create the directory {}", path);
  }
}

}  // namespace

std::shared_ptr<FileStore> open_directory_store(const std::string& path,
                                                const DirectoryOptions& options) {
  if (options.create) create_directory(path);
  FileDescriptor file(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!file) fail_errno("cannot open the directory {}", path);
  if (!options.read_only) {
    if (faccessat(file.get(), ".", W_OK | X_OK, AT_EACCESS) != 0) {
      fail_errno("cannot write to the directory {}", path);
    }
    lock_file(file, LOCK_EX, path, Deadline(options.lock_wait));
  }
  return std::make_shared<DirectoryStore>(path, std::move(file), options.read_only);
}

}  // namespace fosterfs
