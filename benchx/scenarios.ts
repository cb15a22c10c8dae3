import type { Variant } from './contenders/units';
import type { Database } from './suite';

export interface Entry {
  readonly name: string;
  /** A file in the suite's contenders/. */
  readonly module: string;
  readonly role: 'ours' | 'library' | 'driver';
  readonly variant?: Variant;
}

export interface Ratio {
  readonly label: string;
  readonly of: Entry;
  /** The fastest of these that ran is the divisor. */
  readonly to: readonly Entry[];
}

export interface Scenario {
  readonly key: string;
  readonly title: string;
  /** Holds workloads.ts and contenders/. */
  readonly folder: '.' | './orders';
  readonly workloads: readonly string[];
  /** The length of a round, unless `--seconds` is given. */
  readonly seconds: number;
  readonly warmUpRounds: number;
  readonly database: Database;
  readonly fsync?: boolean;
  readonly twoDatabases?: boolean;
  readonly entries: readonly Entry[];
  readonly ratios: readonly Ratio[];
}

const ours = (name: string, variant: Variant): Entry => ({
  name,
  module: 'units',
  role: 'ours',
  variant,
});
const library = (name: string, module = name): Entry => ({ name, module, role: 'library' });
const ratio = (label: string, of: Entry, ...to: Entry[]): Ratio => ({ label, of, to });

const REPOSITORIES = ours('typeorm-units, repositories', {});
const MANAGER = ours('typeorm-units, plain manager', { manager: true });
const MANAGED = ours('typeorm-units, managed', { managed: true });
const TYPEORM = library('dataSource.transaction', 'typeorm');
const DECORATORS = [library('nestjs-cls'), library('typeorm-transactional')];
const MIKRO_ORM = library('MikroORM', 'mikro-orm');
const DRIZZLE = library('Drizzle', 'drizzle');
const KYSELY = library('Kysely', 'kysely');
const DRIVER: Entry = { name: 'driver by hand', module: 'driver', role: 'driver' };

const FLAT = {
  folder: '.',
  workloads: ['get', 'list', 'transfer'],
  seconds: 0.5,
  warmUpRounds: 8,
  database: 'postgres',
  entries: [REPOSITORIES, MANAGER, TYPEORM, ...DECORATORS, MIKRO_ORM, DRIVER],
  ratios: [
    ratio('repositories ÷ fastest library', REPOSITORIES, TYPEORM, ...DECORATORS, MIKRO_ORM),
    ratio('repositories ÷ driver by hand', REPOSITORIES, DRIVER),
    ratio('plain manager ÷ dataSource.transaction', MANAGER, TYPEORM),
    ratio('plain manager ÷ fastest other decorator', MANAGER, ...DECORATORS),
  ],
} as const;

const ORDERS = {
  folder: './orders',
  workloads: ['show', 'page', 'place', 'edit'],
  seconds: 0.25,
  warmUpRounds: 24,
  entries: [REPOSITORIES, MANAGER, TYPEORM],
  ratios: [
    ratio('plain manager ÷ dataSource.transaction', MANAGER, TYPEORM),
    ratio('repositories ÷ dataSource.transaction', REPOSITORIES, TYPEORM),
    ratio('repositories ÷ Drizzle', REPOSITORIES, DRIZZLE),
    ratio('repositories ÷ Kysely', REPOSITORIES, KYSELY),
    ratio('repositories ÷ driver by hand', REPOSITORIES, DRIVER),
  ],
} as const;

function strategies(variant: Variant): Pick<Scenario, 'twoDatabases' | 'entries' | 'ratios'> {
  const jta = ours('jta', { ...variant, strategy: 'jta' });
  const local = ours('resource-local', variant);
  return {
    twoDatabases: true,
    entries: [jta, local],
    ratios: [ratio('jta ÷ resource-local', jta, local)],
  };
}

export const SCENARIOS: readonly Scenario[] = [
  { ...FLAT, key: 'postgres', title: 'PostgreSQL, fsync off' },
  {
    ...FLAT,
    key: 'sqlite',
    title: 'SQLite in memory',
    database: 'sqlite',
    // MikroORM 6 needs a better-sqlite3 of its own.
    entries: FLAT.entries.filter((entry) => entry !== MIKRO_ORM),
  },
  { ...FLAT, key: 'fsync', title: 'PostgreSQL, fsync on', fsync: true, workloads: ['transfer'] },
  { ...FLAT, key: 'jta-one', title: 'jta with one unit of two in use', ...strategies({}) },
  {
    ...FLAT,
    key: 'jta-two',
    title: 'jta with two writers',
    workloads: ['transfer'],
    ...strategies({ twoWriters: true }),
  },
  {
    ...ORDERS,
    key: 'orders-postgres',
    title: 'Orders on PostgreSQL, fsync off',
    database: 'postgres',
    entries: [...ORDERS.entries, DRIZZLE, KYSELY, DRIVER],
  },
  { ...ORDERS, key: 'orders-sqlite', title: 'Orders on SQLite in memory', database: 'sqlite' },
  { ...ORDERS, key: 'orders-mariadb', title: 'Orders on MariaDB', database: 'mariadb' },
  {
    ...FLAT,
    key: 'managed',
    title: 'Managed entities on PostgreSQL, fsync off',
    workloads: ['transfer'],
    entries: [MANAGED, REPOSITORIES, MIKRO_ORM, DRIVER],
    ratios: [
      ratio('managed ÷ driver by hand', MANAGED, DRIVER),
      ratio('managed ÷ MikroORM', MANAGED, MIKRO_ORM),
      ratio('managed ÷ repositories with `save()`', MANAGED, REPOSITORIES),
    ],
  },
];
