import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tool, type Folder } from './folder';

export const FORMATS = ['commonjs', 'module'] as const;

const JOB = readFileSync(join(__dirname, 'app/job.ts'), 'utf8');
/** Ample for the job, so a process that is still there has been kept alive. */
const LIMIT_MS = 60_000;

/** Runs app/job.ts, compiled by tsc and by tsx, under a folder that has the package installed. */
export async function runMainJob(installed: Folder, format: string, postgresUrl?: string) {
  const app = installed.child(`job-${format}`);
  app.write('package.json', { type: format });
  app.write('job.ts', JOB);
  app.write('tsconfig.json', {
    compilerOptions: {
      ...{
        target: 'ES2022',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
      },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true, outDir: 'dist' },
    },
    files: ['job.ts'],
  });
  await app.run(tool('tsc'), []);
  const runs = [
    [process.execPath, 'dist/job.js', 'by-tsc'],
    [tool('tsx'), 'job.ts', 'by-tsx'],
    ...(postgresUrl ? [[process.execPath, 'dist/job.js', 'with-postgres', postgresUrl]] : []),
  ];
  for (const [program, ...args] of runs) {
    assert.equal(await app.run(program!, args, LIMIT_MS), `closed ${format}\n`);
  }
}
