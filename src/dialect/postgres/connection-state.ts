import type { LocalSettings } from '../session';
import type { Statement } from '../statement';

const OF_LOOKUPS = /^(?:role|session_authorization|search_path)$/i;

/** What the application may have changed on one connection. Doubt counts as a change. */
export class ConnectionState {
  /** Whether only our own statements, which change no setting, have run in this checkout. */
  isUntouched = true;
  /**
   * Whether the role or the search path may have changed. The server looks up names, and the right
   * to their schemas, only when it parses a statement.
   */
  mayResolveAnew = false;
  /** Whether a setting will outlast this checkout. */
  #hasSettings = false;

  checkedOut(): void {
    this.isUntouched = !this.#hasSettings;
    this.mayResolveAnew = this.#hasSettings;
  }

  clientHandedOut(): void {
    this.isUntouched = false;
    this.mayResolveAnew = true;
  }

  statementSent({ kind, changesSession, isFixed, columns, sql }: Statement): void {
    this.isUntouched &&= isFixed;
    this.#hasSettings ||= changesSession;
    this.mayResolveAnew ||=
      changesSession || kind === 'other' || (!isFixed && !columns && /set_config/i.test(sql));
  }

  settingsSent(settings: LocalSettings): void {
    for (const name of settings.keys()) {
      this.isUntouched &&= !/^lock_timeout$/i.test(name);
      this.mayResolveAnew ||= OF_LOOKUPS.test(name);
    }
  }

  discarded(): void {
    this.#hasSettings = false;
  }
}
