fs_sources += files(
  'archive_budget.cc',
  'history.cc',
  'past.cc',
)
