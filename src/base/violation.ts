/** One constraint that one property breaks. The value is left out: it may be a secret. */
export interface Violation {
  readonly entity: string;
  /** A path, such as `address.city`. */
  readonly property: string;
  /** class-validator's name for it, such as `isEmail`. */
  readonly constraint: string;
  /** The constraint's own, such as `[2, 40]` for `@Length(2, 40)`. Optional only in one that you make. */
  readonly arguments?: readonly unknown[];
  readonly message: string;
}
