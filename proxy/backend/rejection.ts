import { Errno, SqlError } from '../wire/errors.js';

/** These can end any statement. */
// prettier-ignore
const INCIDENTS: readonly number[] = [
  Errno.INTERRUPTED, Errno.STATEMENT_TIMEOUT, Errno.QUERY_TIMEOUT, Errno.SERVER_SHUTDOWN, Errno.CONNECTION_KILLED,
  Errno.USER_LIMIT,
];

/** Whether the server has objected to what the statement says. */
export const isRejection = (error: unknown): error is SqlError =>
  error instanceof SqlError && !INCIDENTS.includes(error.errno);
