import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { compile } from '../../tools/soak/compile';
import { temporaryFolder } from '../support/databases';
import { COMMIT_PREPARED, FORGET, PAIRS, PREPARE, PROBE } from './support/rig';
import { ROLLBACK_PREPARED, STEPS, useRig } from './support/rig';

let program: string;
const children: ChildProcess[] = [];
beforeAll(() => {
  program = compile(join(__dirname, 'support/victim.ts'), temporaryFolder());
});
afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));

function start(job: object) {
  const child = fork(program, [JSON.stringify(job)], { execArgv: [] });
  children.push(child);
  const exited = once(child, 'exit');
  const killed = async () => expect(await exited).toEqual([null, 'SIGKILL']);
  return {
    killed,
    says: async (word: string) => {
      expect((await Promise.race([once(child, 'message'), exited]))[0]).toBe(word);
    },
    write: () => child.send('write'),
    kill: () => (child.kill('SIGKILL'), killed()),
  };
}

describe.each(PAIRS)('SIGKILL on %s', (_, layout) => {
  const { proxy, sources, startOnce, orphan, prepared, expectSettled } = useRig(layout);
  const hasProxy = (unit: string) => layout[unit] === 'postgres';
  // What follows one of SQLite's statements at once is the next step on the network.
  const isDistinct = ({ unit, when }) => hasProxy(unit) || when === 'before';

  async function killAt({ unit, when, pattern }: any, recoverOnly = false) {
    const dieBefore = hasProxy(unit) ? undefined : pattern.source;
    const victim = start({ sources: sources(), dieBefore, recoverOnly });
    if (!recoverOnly) await victim.says('ready');
    const held = dieBefore ? undefined : proxy[unit].hold(when, pattern);
    if (!recoverOnly) victim.write();
    await (held ? held.then(victim.kill) : victim.killed());
  }

  it.each(STEPS.filter(isDistinct))(
    'of a writer $title leaves the write in all units or in none',
    async (step) => {
      await killAt(step);
      const isInDoubt =
        step.title === 'after PREPARE' ||
        (step.isPrepared && step.title !== 'after COMMIT PREPARED');
      expect(await prepared()).toHaveLength(isInDoubt ? 1 : 0);
      await startOnce();
      await expectSettled(step.isDecided ? ['x'] : []);
    },
  );

  it.each([
    ['before', []],
    ['after', ['x']],
  ])('of a writer %s the whole protocol leaves %j', async (dieInStrategy, ids) => {
    const victim = start({ sources: sources(), dieInStrategy });
    await victim.says('ready');
    victim.write();
    await victim.killed();
    await startOnce();
    await expectSettled(ids);
  });

  it('of a writer that is about to delete its decision row keeps the commit', async () => {
    await killAt({ unit: 'a', when: 'before', pattern: FORGET });
    await startOnce();
    await expectSettled(['x']);
  });

  const recoverySteps = [
    { title: 'before its probe', unit: 'a', when: 'before', pattern: PROBE },
    { title: 'while it holds its probe', unit: 'a', when: 'before', pattern: /ROLLBACK(?! )/ },
    { title: 'before ROLLBACK PREPARED', unit: 'b', when: 'before', pattern: ROLLBACK_PREPARED },
    { title: 'after ROLLBACK PREPARED', unit: 'b', when: 'after', pattern: ROLLBACK_PREPARED },
    { title: 'before COMMIT PREPARED', unit: 'b', when: 'before', pattern: COMMIT_PREPARED },
    { title: 'after COMMIT PREPARED', unit: 'b', when: 'after', pattern: COMMIT_PREPARED },
    { title: 'before it deletes decisions', unit: 'a', when: 'before', pattern: FORGET },
    { title: 'while it deletes decisions', unit: 'a', when: 'after', pattern: FORGET },
  ];

  it.each(recoverySteps.filter(isDistinct))(
    'of a recovering process $title leaves the rest to the next',
    async (step) => {
      await startOnce();
      await orphan('undecided', false);
      await orphan('decided', true);
      await killAt(step, true);
      await startOnce();
      await expectSettled(['decided']);
    },
  );
});

describe('SIGKILL of a writer to three units', () => {
  const rig = useRig({ a: 'sqlite', b: 'postgres', c: 'postgres' });

  it.each([
    ['has prepared', PREPARE, []],
    ['has committed', COMMIT_PREPARED, ['x']],
  ])('when only one branch %s leaves the same in all', async (_, pattern, ids) => {
    const victim = start({ sources: rig.sources() });
    await victim.says('ready');
    const held = [rig.proxy.b.hold('after', pattern), rig.proxy.c.hold('before', pattern)];
    victim.write();
    await Promise.all(held);
    await victim.kill();
    expect(await rig.prepared()).toHaveLength(1);
    await rig.startOnce();
    await rig.expectSettled(ids);
  });
});
