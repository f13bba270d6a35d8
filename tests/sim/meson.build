sim_lib = static_library(
  'fosterfs_sim',
  files(
    'archive_events.cc',
    'audit.cc',
    'data_events.cc',
    'episode.cc',
    'full_events.cc',
    'history_events.cc',
    'idle_events.cc',
    'last_copy_events.cc',
    'life.cc',
    'lineage_events.cc',
    'log_events.cc',
    'machine.cc',
    'operations.cc',
    'page_faults.cc',
    'path_request.cc',
    'sequences.cc',
    'shortage_events.cc',
    'transactions.cc',
    'write_ahead.cc',
  ),
  dependencies: posix_support_dep,
)
sim_dep = declare_dependency(link_with: sim_lib, dependencies: posix_support_dep)

simulate = executable('simulate', 'main.cc', dependencies: sim_dep)
sim_tests = executable('sim_tests', 'sim_test.cc', dependencies: sim_dep)
test('sim', sim_tests, suite: 'unit', depends: simulate, timeout: 600)
