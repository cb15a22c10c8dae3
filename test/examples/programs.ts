// Runs the example's programs as a user does: by tsx, each in a process of its own.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

const ROOT = join(__dirname, '../..');
const SETTINGS = /^(ORDERS_URL|LEDGER_URL|DATA_DIR|PREPARED_STATEMENTS|ADMIN_TOKEN|PORT)$/;
const running = new Set<ChildProcess>();

afterAll(() => running.forEach((child) => child.kill('SIGKILL')));

function start(file: string, settings: object) {
  const inherited = Object.entries(process.env).filter(([name]) => !SETTINGS.test(name));
  const env = { ...Object.fromEntries(inherited), ...settings };
  const child = spawn(process.execPath, ['--import', 'tsx', file], { cwd: ROOT, env });
  running.add(child);
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const ended = once(child, 'close').then(([code]) => {
    running.delete(child);
    return { code, ...output };
  });
  return { child, output, ended };
}

export function run(file: string, settings: object = {}) {
  return start(file, settings).ended;
}

export async function startShop(settings: object) {
  const { child, output, ended } = start('examples/shop/web/server.ts', { PORT: '0', ...settings });
  const url = await new Promise<string>((resolve, reject) => {
    child.stdout.on('data', () => {
      const address = /(http:\S+)\n/.exec(output.stdout)?.[1];
      if (address) resolve(address);
    });
    void ended.then(({ stderr }) => reject(new Error(`The shop did not open:\n${stderr}`)));
  });
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => (child.kill(signal), ended);
  return { url, output, stop };
}

export type Shop = Awaited<ReturnType<typeof startShop>>;
