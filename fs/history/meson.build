fs_sources += files(
  'history.cc',
  'past.cc',
)
