/** Copies of two versions cannot read each other's transactions, so each refuses to work in them. */
import { TransactionStateError } from '../base/errors';
import { sharedByAllVersions, VERSION } from '../base/shared';

/** Names the transaction that the calling code is in, unless there is none or it has committed. */
type Probe = () => string | undefined;

const probes = sharedByAllVersions('transaction probes', () => new Map<string, Probe>());

export function tellOtherVersions(probe: Probe): void {
  if (!probes.has(VERSION)) probes.set(VERSION, probe);
}

export function refuseOtherVersions(): void {
  if (probes.size === 1) return;
  for (const [version, probe] of probes) {
    const label = version === VERSION ? undefined : probe();
    if (label === undefined) continue;
    throw new TransactionStateError(
      `typeorm-units ${VERSION} was used inside ${label} of typeorm-units ${version}, which it ` +
        `cannot take part in. Install one version: 'npm ls typeorm-units' shows who needs which.`,
    );
  }
}
