archive_sources += files(
  'fold.cc',
  'fold_driver.cc',
  'fold_policy.cc',
  'space.cc',
)
