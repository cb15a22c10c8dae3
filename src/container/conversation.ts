/** The conversation of the current request. Until `begin()` it ends with the request. */
export abstract class Conversation {
  /** The `cid` that later requests must carry; `undefined` unless the conversation has begun. */
  abstract readonly id: string | undefined;

  /** Keeps the conversation's beans beyond this request, and gives its id. May be called again. */
  abstract begin(): string;

  /** Lets the conversation end with this request. */
  abstract end(): void;
}
