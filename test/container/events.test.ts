import { EntityManager } from 'typeorm';
import {
  createContainer,
  currentTransaction,
  Events,
  Inject,
  Observes,
  PreDestroy,
  runInTransaction,
  Scoped,
  Unit,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { gate } from '../support/timing';

const boom = new Error('boom');
class Placed {
  constructor(readonly failsAt?: string) {}
}

describe.each(KINDS)('events on %s', (kind) => {
  const { config, stored } = useNotes(kind);

  async function start(...more: any[]) {
    const [log, errors]: any[][] = [[], []];
    const hear = (phase: string, { failsAt }: Placed) => {
      log.push(currentTransaction() ? `${phase} inside` : phase);
      if (failsAt === phase) throw boom;
    };
    class Listener {
      @Observes(Placed, { during: 'after-commit' }) after(event: Placed) {
        hear('committed', event);
      }
      @Observes(Placed, { during: 'after-rollback' }) undone(event: Placed) {
        hear('rolled back', event);
      }
      @Observes(Placed) async now(event: Placed, @Unit() manager: EntityManager) {
        await manager.save(Note, { id: 'heard' });
        hear('now', event);
      }
      @Observes(Placed, { during: 'before-commit' }) before(event: Placed) {
        hear('before', event);
      }
    }
    const settings = await config({ onError: (error) => errors.push(error) });
    const app = await createContainer(settings, { beans: [Listener, ...more] });
    const events = app.get(Events);
    const place = (event: object) =>
      runInTransaction(async () => {
        await events.fire(event);
        log.push('fired');
      });
    return { log, errors, events, place };
  }

  it('delivers an event of a class or its subclass in each phase of a commit', async () => {
    const { log, events, place } = await start();
    await events.fire(new Date());
    await place(new (class extends Placed {})());
    expect(log).toEqual(['now inside', 'fired', 'before inside', 'committed']);
    expect(await stored()).toEqual(['heard']);
  });

  it.each(['now', 'before'])('rolls back when the observer %s fails', async (phase) => {
    const { log, place } = await start();
    await expect(place(new Placed(phase))).rejects.toBe(boom);
    expect([log.slice(-2), await stored()]).toEqual([[`${phase} inside`, 'rolled back'], []]);
  });

  it('reports a failure after the commit, and does not reject', async () => {
    const { errors, place } = await start();
    await place(new Placed('committed'));
    expect([errors, await stored()]).toEqual([[boom], ['heard']]);
  });

  it('tells of a savepoint that is rolled back, though the transaction commits', async () => {
    const { log, events } = await start();
    const nested = () => events.fire(new Placed()).then(() => Promise.reject(boom));
    await runInTransaction(() =>
      runInTransaction(nested, { propagation: 'NESTED' }).catch(() => {}),
    );
    expect(log).toEqual(['now inside', 'rolled back']);
  });

  it('refuses an event from a transaction that has been rolled back', async () => {
    const { log, events } = await start();
    const go = gate();
    let late!: Promise<void>;
    const failing = runInTransaction(() => {
      late = go.then(() => events.fire(new Placed()));
      throw boom;
    });
    await expect(failing).rejects.toBe(boom);
    go.open();
    await expect(late).rejects.toMatchObject({ code: 'TRANSACTION_ENDED' });
    expect(log).toEqual([]);
  });

  it('delivers all but after-rollback at once without a transaction', async () => {
    const { log, events } = await start();
    await events.fire(new Placed());
    expect(log).toEqual(['now', 'before', 'committed']);
    await expect(events.fire(Placed)).rejects.toThrow('needs an instance');
  });

  it('disposes of a dependent observer after each event', async () => {
    const ended = jest.fn();
    @Scoped('dependent')
    class Brief {
      @Inject(Events) events!: Events;
      @Observes(Date) hear() {}
      @PreDestroy() end() {
        ended();
      }
    }
    const { events } = await start(Brief);
    await events.fire(new Date());
    await events.fire(new Date());
    expect(ended).toHaveBeenCalledTimes(2);
  });
});
