/** Widest first. A `'dependent'` bean has no lifetime of its own: it shares its owner's. */
export const SCOPES = [
  'dependent',
  'application',
  'session',
  'conversation',
  'request',
  'transaction',
] as const;

export type Scope = (typeof SCOPES)[number];

/** Whether a bean of scope `owner` may outlive one of `scope`, and so must not keep it. */
export function isNarrower(scope: Scope, owner: Scope): boolean {
  return scope !== 'application' && SCOPES.indexOf(scope) > SCOPES.indexOf(owner);
}
