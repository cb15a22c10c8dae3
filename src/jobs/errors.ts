import { keepNames, UnitsError } from '../base/errors';
import type { Job } from './jobs';

/** For `onError`: a job has used up its attempts, or a tick of a schedule was given up. See `cause`. */
export class JobFailedError extends UnitsError {
  readonly code = 'JOB_FAILED';

  constructor(
    readonly job: Job,
    what: string,
    cause: unknown,
  ) {
    super(`Job '${job.name}' (${job.id}) failed in attempt ${job.attempt}: ${what}`, { cause });
  }
}

keepNames({ JobFailedError });
