import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tool, type Folder } from './folder';

export const FORMATS = ['commonjs', 'module'] as const;

const JOB = readFileSync(join(__dirname, 'app/job.ts'), 'utf8');
/** Ample for the job, so a process that is still there has been kept alive. */
const LIMIT_MS = 60_000;

/** Runs app/job.ts in both formats, compiled by tsc and by tsx, where the package is installed. */
export async function runMainJob(
  installed: Folder,
  tsc: string,
  newDatabase?: () => Promise<string>,
) {
  const app = installed.child('job');
  for (const format of FORMATS) {
    app.write(`${format}/package.json`, { type: format });
    app.write(`${format}/job.ts`, JOB);
  }
  app.write('tsconfig.json', {
    compilerOptions: {
      ...{
        target: 'ES2022',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
      },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true },
    },
    files: FORMATS.map((format) => `${format}/job.ts`),
  });
  await app.run(process.execPath, [tsc]);
  for (const format of FORMATS) {
    const runs = [
      [process.execPath, 'job.js', 'by-tsc'],
      [tool('tsx'), 'job.ts', 'by-tsx'],
      ...(newDatabase ? [[process.execPath, 'job.js', 'with-postgres', await newDatabase()]] : []),
    ];
    for (const [program, ...args] of runs) {
      assert.equal(await app.child(format).run(program!, args, LIMIT_MS), `closed ${format}\n`);
    }
  }
}
