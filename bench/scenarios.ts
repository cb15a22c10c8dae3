import type { Variant } from './contenders/units';

export type Workload = 'get' | 'list' | 'transfer';

export interface Entry {
  readonly name: string;
  /** A file in contenders/. */
  readonly module: string;
  readonly role: 'ours' | 'library' | 'driver';
  readonly variant?: Variant;
}

export interface Scenario {
  readonly key: string;
  readonly title: string;
  /** Absent for SQLite. */
  readonly postgres?: { readonly fsync: 'on' | 'off'; readonly databases: 1 | 2 };
  readonly workloads: readonly Workload[];
  /** The first is the one whose ratios are given. */
  readonly entries: readonly Entry[];
}

const ours = (name: string, variant: Variant): Entry => ({
  name,
  module: 'units',
  role: 'ours',
  variant,
});
const library = (name: string, module = name): Entry => ({ name, module, role: 'library' });

const ON_BOTH: readonly Entry[] = [
  ours('typeorm-units, repositories', {}),
  ours('typeorm-units, plain manager', { manager: true }),
  library('dataSource.transaction', 'typeorm'),
  library('nestjs-cls'),
  library('typeorm-transactional'),
  { name: 'driver by hand', module: 'driver', role: 'driver' },
];
// MikroORM 6 needs a better-sqlite3 of its own.
const ON_POSTGRES = ON_BOTH.toSpliced(-1, 0, library('MikroORM', 'mikro-orm'));
const ALL: readonly Workload[] = ['get', 'list', 'transfer'];

export const SCENARIOS: readonly Scenario[] = [
  {
    key: 'postgres',
    title: 'PostgreSQL, fsync off',
    postgres: { fsync: 'off', databases: 1 },
    workloads: ALL,
    entries: ON_POSTGRES,
  },
  { key: 'sqlite', title: 'SQLite in memory', workloads: ALL, entries: ON_BOTH },
  {
    key: 'fsync',
    title: 'PostgreSQL, fsync on',
    postgres: { fsync: 'on', databases: 1 },
    workloads: ['transfer'],
    entries: ON_POSTGRES,
  },
  {
    key: 'jta-one',
    title: 'jta with one unit of two in use',
    postgres: { fsync: 'off', databases: 2 },
    workloads: ALL,
    entries: [ours('jta', { strategy: 'jta' }), ours('resource-local', {})],
  },
  {
    key: 'jta-two',
    title: 'jta with two writers',
    postgres: { fsync: 'off', databases: 2 },
    workloads: ['transfer'],
    entries: [
      ours('jta', { strategy: 'jta', twoWriters: true }),
      ours('resource-local', { twoWriters: true }),
    ],
  },
];
