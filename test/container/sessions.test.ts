import { DataSource, EntityManager } from 'typeorm';
import {
  Conversation,
  ConversationNotFoundError,
  Inject,
  PreDestroy,
  Produces,
  Scoped,
} from 'typeorm-units';
import { endSession, enterRequest } from '../../src/application/application';
import { eventually, gate } from '../support/timing';
import { start } from './support';

async function shop(options?: object) {
  const ended: string[] = [];
  @Scoped('session')
  class Account {
    name = '';
    @PreDestroy() end() {
      ended.push(`account ${this.name}`);
    }
  }
  @Scoped('conversation')
  class Cart {
    items: string[] = [];
    @PreDestroy() end() {
      ended.push(`cart ${this.items}`);
    }
  }
  class Page {
    @Inject(Account) account!: Account;
    @Inject(Cart) cart!: Cart;
    @Inject(Conversation) conversation!: Conversation;
  }
  const { app } = await start([Page], options);
  const visit = <T>(
    sessionId: string | undefined,
    cid: string | undefined,
    fn: (page: Page) => T,
  ) => enterRequest(app, { sessionId, cid }, () => fn(app.get(Page)));
  const signIn = (name: string) => visit(name, undefined, ({ account }) => (account.name = name));
  const begin = (session: string, item: string) =>
    visit(session, undefined, ({ cart, conversation }) => {
      cart.items.push(item);
      return conversation.begin();
    });
  const itemsOf = (session: string | undefined, cid: string) =>
    visit(session, cid, ({ cart }) => cart.items);
  return { app, ended, visit, signIn, begin, itemsOf };
}

describe('the session scope', () => {
  it('keeps an instance for each session, until the session or the container ends', async () => {
    const { app, ended, visit, signIn, begin } = await shop();
    await Promise.all([signIn('a'), signIn('b'), begin('a', 'x'), begin('b', 'y')]);
    expect(await visit('a', undefined, ({ account }) => account.name)).toBe('a');
    await endSession(app, 'a');
    expect(ended).toEqual(['cart x', 'account a']);
    await app.close();
    expect(ended.slice(2)).toEqual(['cart y', 'account b']);
  });

  it('needs a session id', async () => {
    const { visit } = await shop();
    await expect(visit(undefined, undefined, ({ account }) => account.name)).rejects.toThrow(
      'The session-scoped Account needs a session',
    );
  });

  it('ends an idle session, but none that a request is using', async () => {
    const { ended, visit, signIn } = await shop({ sessions: { idleTimeoutMs: 20 } });
    const go = gate();
    const busy = visit('busy', undefined, ({ account }) => ((account.name = 'busy'), go));
    await signIn('busy');
    await signIn('idle');
    await eventually(() => expect(ended).toEqual(['account idle']));
    go.open();
    await busy;
    await eventually(() => expect(ended).toEqual(['account idle', 'account busy']));
  });

  it('ends the session that has been idle longest when there are too many', async () => {
    const { ended, signIn } = await shop({ sessions: { max: 2 } });
    for (const name of ['a', 'b', 'a', 'c']) await signIn(name);
    await eventually(() => expect(ended).toEqual(['account b']));
  });

  it('refuses a manager that would hold a connection between requests', async () => {
    class Managers {
      @Produces(EntityManager, { qualifier: 'own', scope: 'session' })
      open(@Inject(DataSource) source: DataSource) {
        return source.createQueryRunner().manager;
      }
    }
    const { app } = await start([Managers]);
    const request = enterRequest(app, { sessionId: 'a' }, () => app.get(EntityManager, 'own'));
    await expect(request).rejects.toThrow('would hold a connection between the requests');
  });
});

describe('the conversation scope', () => {
  it('ends with the request unless it has begun', async () => {
    const { ended, visit } = await shop();
    const id = await visit(
      'a',
      undefined,
      (page) => (page.cart.items.push('x'), page.conversation.id),
    );
    expect([id, ended]).toEqual([undefined, ['cart x']]);
  });

  it('keeps two tabs apart, and ends one after the request that asks for it', async () => {
    const { ended, visit, begin, itemsOf } = await shop();
    const [one, two] = [await begin('a', 'x'), await begin('a', 'y')];
    await visit('a', one, ({ cart, conversation }) => {
      expect([conversation.id, conversation.begin()]).toEqual([one, one]);
      conversation.end();
      expect([conversation.id, cart.items, ended]).toEqual([undefined, ['x'], []]);
    });
    expect([ended, await itemsOf('a', two)]).toEqual([['cart x'], ['y']]);
    await expect(itemsOf('a', one)).rejects.toThrow(ConversationNotFoundError);
  });

  it('cannot be used or ended from another session', async () => {
    const { visit, begin, itemsOf } = await shop();
    const [cid] = [await begin('a', 'x'), await begin('b', 'y')];
    for (const other of ['b', 'new', undefined]) {
      await expect(itemsOf(other, cid)).rejects.toThrow(ConversationNotFoundError);
    }
    await visit('b', cid, ({ cart, conversation }) => {
      conversation.end();
      expect(conversation.begin()).not.toBe(cid);
      expect(cart.items).toEqual([]);
    });
    expect(await itemsOf('a', cid)).toEqual(['x']);
  });

  it('waits for its last request before it is disposed of', async () => {
    const { ended, visit, begin } = await shop();
    const [cid, go] = [await begin('a', 'x'), gate()];
    const slow = visit('a', cid, ({ cart }) => go.then(() => cart.items.push('late')));
    await visit('a', cid, ({ conversation }) => conversation.end());
    go.open();
    await slow;
    expect(ended).toEqual(['cart x,late']);
  });

  it('ends the oldest of a session that has too many', async () => {
    const { ended, begin } = await shop({ conversations: { max: 2 } });
    await begin('b', 'other');
    for (const item of ['x', 'y', 'z']) await begin('a', item);
    expect(ended).toEqual(['cart x']);
  });

  it('ends 200 abandoned ones, each once', async () => {
    const { app, ended, begin } = await shop({ conversations: { idleTimeoutMs: 20 } });
    await Promise.all([...Array(200).keys()].map((n) => begin(`${n % 20}`, `${n}`)));
    await eventually(() => expect(new Set(ended).size).toBe(200));
    await app.close();
    expect(ended).toHaveLength(200);
  });
});
