/** Runs Jest, with the given arguments, on Node 24. It does so in a copy, as SQLite is built anew. */
import { delimiter, join } from 'node:path';
import { inCopyOfTree, install, run } from './copy-of-tree';

/** The slow ones, and those about SQL rather than about promises, streams and sockets. */
const LEFT_OUT =
  '/test/(cli/|examples/|docs\\.|query/|repository/|entity/|strategy/(kill|outage)\\.|managed/model\\.)';

inCopyOfTree((copy) => {
  // The package from which the npm package `node` takes its binary. It has the headers too.
  const node = install(copy, `node-${process.platform}-${process.arch}`, '24');
  process.env.PATH = join(node, 'bin') + delimiter + process.env.PATH;
  // Without optimisation it builds in a fraction of the time.
  Object.assign(process.env, { npm_config_nodedir: node, CFLAGS: '-O0', CXXFLAGS: '-O0' });
  run(copy, 'node', '-e', `require('node:assert').match(process.version, /^v24/)`);
  run(join(copy, 'node_modules/better-sqlite3'), 'npm', 'run', 'build-release');
  run(copy, 'npx', 'jest', ...process.argv.slice(2), `--testPathIgnorePatterns=${LEFT_OUT}`);
});
