fs_deps += dependency('nlohmann_json', include_type: 'system')
fs_sources += files(
  'client.cc',
  'exit_note.cc',
  'history_control.cc',
  'member_changes.cc',
  'monitor.cc',
  'operations.cc',
  'protocol.cc',
  'report.cc',
  'server.cc',
  'spare.cc',
  'transport.cc',
)
