// The folders of src/, from the top down. Each may import itself and those listed for it.
const mayImport = {
  integration:
    'application jobs repository query entity seam unit config connection dialect container transaction base',
  cli: 'application jobs seam unit config connection dialect strategy transaction base',
  application:
    'jobs repository managed query entity seam unit config container strategy transaction base',
  jobs: 'seam unit config connection dialect transaction base',
  repository: 'managed query entity seam unit dialect transaction base',
  managed: 'query entity seam unit dialect transaction base',
  query: 'entity seam unit dialect transaction base',
  entity: 'seam unit dialect transaction base',
  seam: 'unit config connection dialect transaction base',
  unit: 'config connection dialect strategy transaction base',
  config: 'dialect transaction base',
  connection: 'dialect strategy transaction base',
  dialect: 'strategy transaction base',
  container: 'transaction base',
  strategy: 'transaction base',
  transaction: 'base',
  base: '',
};

// The only import circles. Each stays in one folder and has at most three files.
const circles = {
  'integration/testing': ['sandbox-pool', 'sandbox-session'],
  cli: ['command', 'terminal'],
  'cli/loader': ['compiler', 'api-compiler', 'native-compiler'],
  repository: ['crud-repository', 'signatures'],
  container: ['contexts', 'request'],
  transaction: ['context', 'managed-transaction'],
  unit: ['host', 'unit'],
};

const folders = Object.keys(mayImport);
const anyOf = (names) => `(${names.join('|')})`;
const within = Object.entries(circles).map(([folder, files]) => {
  if (files.length > 3) throw new Error(`The circle in ${folder}/ has more than three files.`);
  return `^src/${folder}/${anyOf(files)}\\.ts$`;
});

const order = folders.map((folder, index) => {
  const allowed = mayImport[folder].split(' ').filter(Boolean);
  const above = allowed.find((other) => folders.indexOf(other) <= index);
  if (above) throw new Error(`${above}/ is not below ${folder}/.`);
  return {
    name: `${folder}-imports`,
    from: { path: `^src/${folder}/` },
    to: { path: '^src/', pathNot: `^src/${anyOf([folder, ...allowed])}/` },
  };
});

const rules = [
  ...order,
  {
    name: 'unlisted-folder',
    from: { path: '^src/', pathNot: [`^src/${anyOf(folders)}/`, '^src/index\\.ts$'] },
    to: {},
  },
  { name: 'circle', from: { pathNot: within }, to: { circular: true } },
  ...within.map((files) => ({
    name: 'wider-circle',
    from: { path: files },
    to: { circular: true, via: { pathNot: files } },
  })),
  {
    name: 'main-entry-loads-no-integration',
    from: { path: '^src/index\\.ts$' },
    to: { path: '^src/(integration|cli)/', reachable: true },
  },
  {
    name: 'one-database-through-its-interface',
    from: { pathNot: ['^src/dialect/[^/]+/', '^src/dialect/databases\\.ts$'] },
    to: { path: '^src/dialect/[^/]+/' },
  },
  {
    name: 'no-typeorm-and-no-driver',
    from: {
      path: `^src/${anyOf(['connection', 'container', 'strategy', 'transaction', 'base'])}/`,
    },
    to: { path: 'node_modules/(@types/)?(typeorm|pg|better-sqlite3|mysql2)/' },
  },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: 'error' })),
  options: { tsPreCompilationDeps: true, doNotFollow: { path: 'node_modules' } },
};
