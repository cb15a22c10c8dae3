import { endSession as end, type Container } from '../../application/application';

/**
 * Ends a session's beans and conversations, as at a logout. Requests that are using them, the
 * caller's too, keep them until they end.
 */
export function endSession(app: Container, sessionId: string): Promise<void> {
  return end(app, sessionId);
}
