/** The proxy's own ends of a transaction. The client's `completion_type` must not open another or close the connection. */
export const COMMIT = 'COMMIT AND NO CHAIN NO RELEASE';
export const ROLLBACK = 'ROLLBACK AND NO CHAIN NO RELEASE';
