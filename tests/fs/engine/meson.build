engine_tests = executable(
  'engine_tests',
  files(
    'decision_test.cc',
    'device_loss_test.cc',
    'fixture.cc',
    'history_test.cc',
    'last_copy_test.cc',
    'lineage_test.cc',
    'members_test.cc',
    'mend_test.cc',
    'model_test.cc',
    'pacing_test.cc',
    'recovery_test.cc',
    'shortage_test.cc',
    'smaller_log_test.cc',
    'store_test.cc',
  ),
  dependencies: [volume_support_dep, rapidcheck_dep],
)
test('engine', engine_tests, suite: 'unit', timeout: 600)
