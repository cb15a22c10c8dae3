import { createHash, timingSafeEqual } from 'node:crypto';
import { Inject, interceptorBinding, Scoped } from 'typeorm-units';
import type { Interceptor, Invocation } from 'typeorm-units';
import { t } from './language';

/** Who is asking. */
@Scoped('request')
export class Caller {
  /** For `@CreatedBy` and `@ModifiedBy`. */
  name = 'guest';
  /** As it was presented: `@Admin` checks it. */
  token: string | undefined;
}

export class NotAdminError extends Error {}

class AdminCheck implements Interceptor {
  @Inject(Caller) private readonly caller!: Caller;

  async around({ proceed }: Invocation): Promise<unknown> {
    const { ADMIN_TOKEN } = process.env;
    if (!ADMIN_TOKEN)
      throw new NotAdminError(t('There is no admin, because ADMIN_TOKEN is not set.'));
    // Digests are of one length, so the time that this takes tells nothing of the token.
    if (!timingSafeEqual(digest(this.caller.token ?? ''), digest(ADMIN_TOKEN))) {
      throw new NotAdminError(t('This needs the admin token.'));
    }
    return proceed();
  }
}

/** Lets only the holder of ADMIN_TOKEN call a method. */
export const Admin = interceptorBinding(AdminCheck);

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
