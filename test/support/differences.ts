import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { KINDS } from './databases';

const manifest = join(dirname(require.resolve('typeorm')), 'package.json');
export const IS_TYPEORM_0_3 = JSON.parse(readFileSync(manifest, 'utf8')).version.startsWith('0.3.');

/** `jsonb` where every database of the run has it. MariaDB does not, nor SQLite on TypeORM 0.3. */
export const JSONB = KINDS.includes('mariadb') || IS_TYPEORM_0_3 ? 'json' : 'jsonb';
