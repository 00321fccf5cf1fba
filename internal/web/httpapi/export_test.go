package httpapi

// Routes returns each route as "METHOD pattern".
func Routes() (list []string) {
	for pattern, byMethod := range routes {
		for method := range byMethod {
			list = append(list, method+" "+pattern)
		}
	}
	return list
}

// StatusOf returns the status and the code with which err is answered.
func StatusOf(err error) (int, string) { return problemOf(err).status, problemOf(err).code }

// FillReads takes every place for a value on its way, as reads that wait for room do.
func (a *API) FillReads() {
	for a.reading.TryAcquire(1) {
	}
}
