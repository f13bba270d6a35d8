#include "archive/write/run_writer.h"

namespace fosterfs::archive {
namespace {

// They fit a frame even if each has the longest name.
constexpr size_t kPointsPerFrame = 224;

auto second_of(const Point& point) {
  return std::chrono::floor<std::chrono::seconds>(point.time.time_since_epoch());
}

}  // namespace

void add_thinned(std::vector<Point>& points, Point point) {
  if (!points.empty() && points.back().mark.empty() &&
      second_of(points.back()) == second_of(point)) {
    points.pop_back();
  }
  points.push_back(std::move(point));
}

RunWriter::RunWriter(Storage& storage, GarbageCollector& garbage, const PartName& name,
                     uint64_t part_bytes)
    : storage_(storage), garbage_(garbage), part_bytes_(part_bytes), name_(name) {
  name_.volume_tag = volume_tag(storage.volume);
  part_ = std::make_unique<PartWriter>(storage, name_);
}

RunWriter::~RunWriter() { garbage_.discard(run_); }

void RunWriter::add(Point point) {
  FOSTERFS_CHECK(!last_);
  add_thinned(points_, std::move(point));
  if (points_.size() > kPointsPerFrame) write_points(kPointsPerFrame);
}

void RunWriter::write_points(size_t count) {
  if (count == 0) return;
  part_->add_points(std::span(points_).first(count));
  points_.erase(points_.begin(), points_.begin() + static_cast<ptrdiff_t>(count));
}

void RunWriter::add(const Record& record) {
  const RecordKey key = RecordKey::of(record);
  FOSTERFS_CHECK(!last_ || *last_ < key);
  write_points(points_.size());
  const PageId boundary = span_start(record.page);
  if (last_ && last_->page < boundary && part_->record_bytes() >= part_bytes_) {
    publish_part(boundary);
    name_.first = boundary;
    part_ = std::make_unique<PartWriter>(storage_, name_);
  }
  part_->add(record);
  last_ = key;
  ++records_;
  run_.may_free = run_.may_free || record.is_tombstone();
}

void RunWriter::finish(PageId limit) {
  write_points(points_.size());
  publish_part(limit);
}

void RunWriter::publish_part(PageId limit) {
  const PartName name = part_->finish(limit);
  garbage_.spare(name.to_string());
  // Listed first, because a publish that fails may still leave the file.
  run_.parts.push_back(std::make_shared<const Part>(storage_, name));
  part_->publish();
  part_.reset();
}

}  // namespace fosterfs::archive
