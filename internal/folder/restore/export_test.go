package restore

const CopyStep = copyStep
