import { keepNames, UnitsError } from '../base/errors';

/** A bean was used where its scope is not active, or after the container had closed. */
export class ScopeError extends UnitsError {
  readonly code = 'SCOPE';
}

/** The request's `cid` names no conversation of its session: it has ended, or never was one. */
export class ConversationNotFoundError extends UnitsError {
  readonly code = 'CONVERSATION_NOT_FOUND';
}

keepNames({ ScopeError, ConversationNotFoundError });
