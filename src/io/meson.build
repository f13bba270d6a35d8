src_deps += [dependency('liburing'), dependency('boost', modules: ['filesystem'])]
src_sources += files(
  'async_call.cc',
  'channel_pool.cc',
  'create_image.cc',
  'device_file.cc',
  'directory_store.cc',
  'file_device.cc',
  'file_util.cc',
  'io_batch.cc',
  'space_reserve.cc',
  'thread.cc',
  'thread_queue.cc',
  'thread_scheduler.cc',
  'timed_store.cc',
  'uring_queue.cc',
)
