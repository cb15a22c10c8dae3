import { randomUUID } from 'node:crypto';
import type { Contexts, Session } from './contexts';
import { Conversation } from './conversation';
import { ConversationNotFoundError, ScopeError } from './errors';
import type { Lease } from './idle-map';
import type { Store } from './store';

/** Whom a request comes from. */
export interface Visitor {
  /** From the host framework, which has checked it. Without one there is no session scope. */
  readonly sessionId?: string | undefined;
  /** As the client sent it. */
  readonly cid?: string | undefined;
}

/** One request, with the session and the conversation that it keeps alive. */
export class Request {
  readonly store: Store;
  #session: Lease<Session> | undefined;
  #conversation: Lease<Store> | undefined;
  /** The conversation's beans while it has not begun. */
  #transient: Store | undefined;
  /** Conversations that this request has ended, and still uses. */
  readonly #ended: Lease<Store>[] = [];

  constructor(
    readonly contexts: Contexts,
    readonly visitor: Visitor,
  ) {
    const { sessionId, cid } = visitor;
    this.store = contexts.newStore('request');
    if (sessionId) this.#session = contexts.sessions.acquire(sessionId);
    // Looking only in its own session is what makes another's cid useless.
    if (cid) this.#conversation = this.#session?.value.conversations.acquire(cid);
  }

  get isConversationLost(): boolean {
    return !!this.visitor.cid && !this.#conversation && this.#ended.length === 0;
  }

  /** Made at first use, so that a visitor who needs none costs nothing. */
  session(what: string): Session {
    const { sessionId } = this.visitor;
    if (!sessionId) {
      throw new ScopeError(
        `${what} needs a session, but this request has no session id. Enter the request through ` +
          `typeorm-units/http, after the middleware that keeps sessions.`,
      );
    }
    return (this.#session ??= this.contexts.openSession(sessionId)).value;
  }

  conversationStore(what: string): Store {
    if (this.isConversationLost) {
      throw new ConversationNotFoundError(
        `${what} is conversation-scoped, but the request's cid names no conversation of its ` +
          `session. It may have ended or timed out. Begin a new one.`,
      );
    }
    const lease = this.#conversation ?? this.#ended.at(-1);
    return lease?.value ?? (this.#transient ??= this.contexts.newStore('conversation'));
  }

  conversation(): Conversation {
    return Object.create(Conversation.prototype, {
      id: { get: () => this.#conversationId(), enumerable: true },
      begin: { value: () => this.#begin(), writable: true, configurable: true },
      end: { value: () => this.#endConversation(), writable: true, configurable: true },
    }) as Conversation;
  }

  /** Narrowest first, since those beans may use the wider ones. It never rejects. */
  async end(): Promise<void> {
    await this.contexts.end(this.store);
    if (this.#transient) await this.contexts.end(this.#transient);
    if (!this.#session) return;
    const { conversations } = this.#session.value;
    if (this.#conversation) this.#ended.push(this.#conversation);
    for (const lease of this.#ended) await conversations.release(lease);
    await this.contexts.sessions.release(this.#session);
  }

  #conversationId(): string | undefined {
    const lease = this.#conversation;
    return lease && this.#session!.value.conversations.holds(lease) ? lease.key : undefined;
  }

  #begin(): string {
    if (this.store.isEnded) throw new ScopeError('Conversation.begin() came after its request.');
    const running = this.#conversationId();
    if (running !== undefined) return running;
    const { conversations } = this.session('Conversation.begin()');
    this.#endConversation();
    const store = this.#transient ?? this.contexts.newStore('conversation');
    this.#transient = undefined;
    return (this.#conversation = conversations.add(randomUUID(), store)).key;
  }

  #endConversation(): void {
    if (this.store.isEnded) throw new ScopeError('Conversation.end() came after its request.');
    if (!this.#conversation) return;
    void this.#session!.value.conversations.remove(this.#conversation.key);
    this.#ended.push(this.#conversation);
    this.#conversation = undefined;
  }
}
