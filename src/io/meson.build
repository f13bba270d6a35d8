src_sources += files(
  'thread.cc',
  'thread_scheduler.cc',
)
