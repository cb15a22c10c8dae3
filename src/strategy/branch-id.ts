/** The id of a prepared branch. This is a stored format: later releases must read it. */
export interface BranchId {
  /** The identity of the decider's table. */
  readonly decider: string;
  /** The id of the decision row. */
  readonly transaction: string;
  /** Ids are unique in a whole server, and two participants may share one. */
  readonly position: number;
}

export const BRANCH_PREFIX = 'typeorm-units:';
const FORMAT_1 = /^typeorm-units:1:([\da-f-]{36}):([\da-f-]{36}):(\d+)$/;

export function formatBranchId({ decider, transaction, position }: BranchId): string {
  return `${BRANCH_PREFIX}1:${decider}:${transaction}:${position}`;
}

export function parseBranchId(id: string): BranchId | undefined {
  const [, decider, transaction, position] = FORMAT_1.exec(id) ?? [];
  return decider && transaction ? { decider, transaction, position: Number(position) } : undefined;
}
