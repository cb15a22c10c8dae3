/** Runs Jest, with the given arguments, on Node 24. It does so in a copy, as SQLite is built anew. */
import { delimiter, join } from 'node:path';
import { inCopyOfTree, run } from './copy-of-tree';

/** The slow ones, and those about SQL rather than about promises, streams and sockets. */
const LEFT_OUT =
  '/test/(cli/|examples/|docs\\.|query/|repository/|entity/|strategy/(kill|outage)\\.|managed/model\\.)';

function fromCondaForge(copy: string): string {
  const prefix = join(copy, 'node_modules/.node-24');
  const channel = ['--override-channels', '-c', 'conda-forge'];
  try {
    run(copy, 'micromamba', 'create', '-y', '-q', '-p', prefix, ...channel, 'nodejs=24');
  } catch (cause) {
    throw new Error('Install micromamba, or set NODE_24 to the folder of a Node 24.', { cause });
  }
  return prefix;
}

inCopyOfTree((copy) => {
  const node = process.env.NODE_24 ?? fromCondaForge(copy);
  Object.assign(process.env, {
    PATH: join(node, 'bin') + delimiter + process.env.PATH,
    npm_config_nodedir: node,
    // conda-forge keeps the headers of libuv apart from Node's.
    CPATH: join(node, 'include'),
    // Without optimisation it builds in a fraction of the time.
    CFLAGS: '-O0',
    CXXFLAGS: '-O0',
  });
  run(copy, 'node', '-e', `require('node:assert').match(process.version, /^v24/)`);
  run(join(copy, 'node_modules/better-sqlite3'), 'npm', 'run', 'build-release');
  run(copy, 'npx', 'jest', ...process.argv.slice(2), `--testPathIgnorePatterns=${LEFT_OUT}`);
});
